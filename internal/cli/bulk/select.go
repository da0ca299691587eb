package bulk

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
)

func SortByName(entries []client.Entry) {
	slices.SortStableFunc(entries, func(a, b client.Entry) int {
		return strings.Compare(a.Attrs["name"].String(), b.Attrs["name"].String())
	})
}

// Selection is what one argument stands for: an object, or the objects of a folder.
type Selection struct {
	// Folder ends with a slash, and is empty for an object.
	Folder  string
	Entries []client.Entry
}

// Select resolves an object or, failing that, a folder: all whose names start with ref and a slash.
func Select(ctx context.Context, s *session.Session, ref string, scope client.ID, keys ...string) (Selection, error) {
	object, err := findUnlessFolder(ctx, s, ref)
	if err == nil && scope != 0 {
		entries, err := session.Collect(s.Partition.Query(ctx, client.Query{
			In: scope, Where: []client.Condition{client.Equal("id", client.Uint(uint64(object.ID())))},
		}, keys...))
		return Selection{Entries: entries}, err
	} else if err == nil {
		attrs, err := object.Get(ctx, keys...)
		return Selection{Entries: []client.Entry{{ID: object.ID(), Attrs: attrs}}}, err
	}
	name, _ := session.SplitRef(ref)
	if !errors.Is(err, client.ErrNotExist) || name == "" {
		return Selection{}, err
	}
	selected := Selection{Folder: strings.TrimSuffix(name, "/") + "/"}
	query := client.Query{In: scope, Where: []client.Condition{client.HasPrefix("name", client.String(selected.Folder))}}
	if selected.Entries, err = session.Collect(s.Partition.Query(ctx, query, keys...)); err == nil && len(selected.Entries) == 0 {
		err = session.MissingError{Kind: "object or folder", Ref: ref}
	}
	return selected, err
}

// findUnlessFolder passes over the empty object in which sync stores a folder, since its name means the whole folder.
func findUnlessFolder(ctx context.Context, s *session.Session, ref string) (*client.Object, error) {
	object, err := s.FindObject(ctx, ref)
	if err != nil || !strings.HasSuffix(ref, "/") {
		return object, err
	}
	attrs, err := object.Get(ctx, "length")
	if err == nil && attrs["length"].Uint() == 0 {
		return nil, client.ErrNotExist
	}
	return object, err
}

// Selector returns selectObjects for any of refs, having looked up together those that can only be names.
func Selector(ctx context.Context, s *session.Session, refs []string, keys ...string) func(ref string) (Selection, error) {
	var named, names []string
	for _, ref := range refs {
		if name, id := session.SplitRef(ref); id == 0 && !strings.HasSuffix(name, "/") {
			named, names = append(named, ref), append(names, name)
		}
	}
	found := map[string]client.Entry{}
	if len(names) > 1 {
		entries, _ := s.Partition.LookupMany(ctx, names, keys...) // selectObjects meets any fault again, in its turn
		for i, entry := range entries {
			found[named[i]] = entry
		}
	}
	return func(ref string) (Selection, error) {
		if entry := found[ref]; entry.ID != 0 {
			return Selection{Entries: []client.Entry{entry}}, nil
		}
		return Select(ctx, s, ref, 0, keys...)
	}
}

// SelectAll resolves every argument before anything is done to any, and gives each object once.
func SelectAll(ctx context.Context, s *session.Session, refs []string, folders bool) ([]client.Entry, error) {
	var all []client.Entry
	seen := map[client.ID]bool{}
	selectRef := Selector(ctx, s, refs, "name")
	for _, ref := range refs {
		selected, err := selectRef(ref)
		if err != nil {
			return nil, err
		}
		if selected.Folder != "" && !folders {
			return nil, fmt.Errorf("%s is a folder of %s; add -r to mean them all", output.Quote(ref), output.Count(len(selected.Entries), "object"))
		}
		for _, entry := range selected.Entries {
			if !seen[entry.ID] {
				seen[entry.ID], all = true, append(all, entry)
			}
		}
	}
	return all, nil
}
