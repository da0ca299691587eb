package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const defaultPartitionName = "default"

// attributed is anything that has attributes.
type attributed interface {
	Get(ctx context.Context, keys ...string) (client.Attrs, error)
	Set(ctx context.Context, attrs client.Attrs) error
}

// addressed is a partition, a collection or an object.
type addressed interface {
	attributed
	ID() client.ID
}

// missingError says that an argument names nothing.
type missingError struct{ kind, ref string }

func (e missingError) Error() string      { return fmt.Sprintf("no such %s: %s", e.kind, quote(e.ref)) }
func (missingError) Is(target error) bool { return target == client.ErrNotExist }

func parseUint(text string) (uint64, error) {
	if digits, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		return strconv.ParseUint(digits, 16, 64)
	}
	return strconv.ParseUint(text, 10, 64)
}

// splitRef returns what an argument may be: a name, an ID or both.
func splitRef(ref string) (name string, id client.ID) {
	if name, ok := strings.CutPrefix(ref, "name:"); ok {
		return name, 0
	}
	digits, onlyID := strings.CutPrefix(ref, "id:")
	n, err := parseUint(digits)
	switch {
	case err != nil || client.ID(n) < wire.FirstID:
		return ref, 0
	case onlyID:
		return "", client.ID(n)
	}
	return ref, client.ID(n)
}

// find resolves a name or ID. It never guesses where one thing has the name and another the ID.
func find[T addressed](ctx context.Context, kind, ref string, byID func(client.ID) T, byName func(context.Context, string) (T, error)) (found T, err error) {
	name, id := splitRef(ref)
	err = client.ErrNotExist
	if name != "" {
		if found, err = byName(ctx, name); err != nil && !errors.Is(err, client.ErrNotExist) {
			return found, err
		}
	}
	if id != 0 {
		// Objects and collections share their IDs, but each has "id" on a page that the other refuses.
		_, idErr := byID(id).Get(ctx, "id")
		sense, refused := errors.AsType[*wire.Error](idErr)
		switch {
		case idErr != nil && (!refused || sense.Key != scsi.IllegalRequest):
			return found, idErr
		case idErr == nil && err == nil && found.ID() != id:
			return found, fmt.Errorf("%s is the name of one %s and the ID of another; write name:%[1]s or id:%[1]s", ref, kind)
		case idErr == nil:
			return byID(id), nil
		}
	}
	if err != nil {
		err = missingError{kind, ref}
	}
	return found, err
}

func (a *app) findObject(ctx context.Context, ref string) (*client.Object, error) {
	return find(ctx, "object", ref, a.partition.Object, a.partition.Lookup)
}

func (a *app) findCollection(ctx context.Context, ref string) (*client.Collection, error) {
	collection, err := find(ctx, "collection", ref, a.partition.Collection, a.collections().Lookup)
	if !errors.Is(err, client.ErrNotExist) {
		return collection, err
	}
	others, _ := collect(a.partition.Collections(ctx, "name", "map")) // only for advice
	for _, other := range others {
		if inMap := other.Attrs["map"].String(); other.Attrs["name"].String() == ref && inMap != "" && a.mapName == "" {
			return nil, fmt.Errorf("collection %s is in a map; add --map %s", quote(ref), escape(shellQuote(inMap)))
		}
	}
	return nil, err
}

func (a *app) findPartition(ctx context.Context, ref string) (*client.Partition, error) {
	if ref == defaultPartitionName {
		return a.osd.Partition(client.DefaultPartition), nil
	}
	return find(ctx, "partition", ref, a.osd.Partition, a.osd.LookupPartition)
}

// findScope returns the ID for a --collection flag, which is 0 where it was not given.
func (a *app) findScope(ctx context.Context, ref string) (client.ID, error) {
	if ref == "" {
		return 0, nil
	}
	collection, err := a.findCollection(ctx, ref)
	if err != nil {
		return 0, err
	}
	return collection.ID(), nil
}

const thingHelp = "In place of an OBJECT, write collection:NAME, partition:NAME or device: for those."

// findThing resolves an object, or with a prefix anything else that has attributes.
func (a *app) findThing(ctx context.Context, ref string) (thing attributed, kind wire.Kind, err error) {
	if rest, ok := strings.CutPrefix(ref, "collection:"); ok {
		thing, err = a.findCollection(ctx, rest)
		return thing, wire.Collection, err
	}
	if rest, ok := strings.CutPrefix(ref, "partition:"); ok {
		thing, err = a.findPartition(ctx, rest)
		return thing, wire.Partition, err
	}
	if ref == "device:" {
		return a.osd, wire.Root, nil
	}
	thing, err = a.findObject(ctx, ref)
	return thing, wire.UserObject, err
}

// selection is what one argument stands for: an object, or the objects of a folder.
type selection struct {
	// folder ends with a slash, and is empty for an object.
	folder  string
	entries []client.Entry
}

// selectObjects resolves an object or, failing that, a folder: all whose names start with ref and a slash.
func (a *app) selectObjects(ctx context.Context, ref string, scope client.ID, keys ...string) (selection, error) {
	object, err := a.findObject(ctx, ref)
	if err == nil && scope != 0 {
		entries, err := collect(a.partition.Query(ctx, client.Query{
			In: scope, Where: []client.Condition{client.Equal("id", client.Uint(uint64(object.ID())))},
		}, keys...))
		return selection{entries: entries}, err
	} else if err == nil {
		attrs, err := object.Get(ctx, keys...)
		return selection{entries: []client.Entry{{ID: object.ID(), Attrs: attrs}}}, err
	}
	name, _ := splitRef(ref)
	if !errors.Is(err, client.ErrNotExist) || name == "" {
		return selection{}, err
	}
	s := selection{folder: strings.TrimSuffix(name, "/") + "/"}
	query := client.Query{In: scope, Where: []client.Condition{client.HasPrefix("name", client.String(s.folder))}}
	if s.entries, err = collect(a.partition.Query(ctx, query, keys...)); err == nil && len(s.entries) == 0 {
		err = missingError{"object or folder", ref}
	}
	return s, err
}

// selector returns selectObjects for any of refs, having looked up together those that can only be names.
func (a *app) selector(ctx context.Context, refs []string, keys ...string) func(ref string) (selection, error) {
	var named, names []string
	for _, ref := range refs {
		if name, id := splitRef(ref); id == 0 {
			named, names = append(named, ref), append(names, name)
		}
	}
	found := map[string]client.Entry{}
	if len(names) > 1 {
		entries, _ := a.partition.LookupMany(ctx, names, keys...) // selectObjects meets any fault again, in its turn
		for i, entry := range entries {
			found[named[i]] = entry
		}
	}
	return func(ref string) (selection, error) {
		if entry := found[ref]; entry.ID != 0 {
			return selection{entries: []client.Entry{entry}}, nil
		}
		return a.selectObjects(ctx, ref, 0, keys...)
	}
}

// selectAll resolves every argument before anything is done to any, and gives each object once.
func (a *app) selectAll(ctx context.Context, refs []string, folders bool) ([]client.Entry, error) {
	var all []client.Entry
	seen := map[client.ID]bool{}
	selectRef := a.selector(ctx, refs, "name")
	for _, ref := range refs {
		s, err := selectRef(ref)
		if err != nil {
			return nil, err
		}
		if s.folder != "" && !folders {
			return nil, fmt.Errorf("%s is a folder of %s; add -r to mean them all", quote(ref), count(len(s.entries), "object"))
		}
		for _, entry := range s.entries {
			if !seen[entry.ID] {
				seen[entry.ID], all = true, append(all, entry)
			}
		}
	}
	return all, nil
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

// checkFree refuses a name for something new if lookup finds it, since it could then address neither.
func checkFree[T addressed](ctx context.Context, kind, name string, lookup func(context.Context, string) (T, error)) error {
	if name == "" {
		return usagef("the name of the %s is empty", kind)
	}
	other, err := lookup(ctx, name)
	if err == nil {
		return fmt.Errorf("%s %v already has the name %s", kind, other.ID(), quote(name))
	} else if errors.Is(err, client.ErrNotExist) {
		return nil
	}
	return err
}
