package client

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/wire"
)

const (
	nameKey = "name"
	// maxNameLen is the most bytes in the name of an object that is put or looked up.
	maxNameLen = 4096

	// While a put replaces an object, both have the name for a moment. Lookup
	// waits until the same objects have had it for steadyLooks looks in a row.
	lookInterval = 20 * time.Millisecond
	steadyLooks  = 25
	maxLooks     = 500
)

// Lookup finds the one object with this name. If several have it, the error is [ErrAmbiguous].
// If none has, it tries the name's other Unicode forms: see [Client.WithExactNames].
func (p *Partition) Lookup(ctx context.Context, name string) (*Object, error) {
	if grant := p.grant(); grant != nil && p.client.isGrantedName(name, grant.objectName) {
		return p.Object(grant.Object()), nil
	}
	name, err := p.storedName(ctx, name)
	if err != nil {
		return nil, err
	}
	var previous []ID
	for looks, steady := 0, 0; ; looks++ {
		ids, err := p.named(ctx, name)
		if err != nil {
			return nil, err
		}
		steady++
		if !slices.Equal(ids, previous) {
			previous, steady = ids, 0
		}
		if len(ids) < 2 || steady == steadyLooks || looks == maxLooks {
			id, err := only(ids, "object", name)
			if err != nil {
				return nil, err
			}
			return p.Object(id), nil
		}
		if err := sleep(ctx, lookInterval); err != nil {
			return nil, err
		}
	}
}

// LookupCollection finds the one collection with this name that is in no [Map].
func (p *Partition) LookupCollection(ctx context.Context, name string) (*Collection, error) {
	return p.Map("").Lookup(ctx, name)
}

// named returns the objects with exactly this name, in ID order.
func (p *Partition) named(ctx context.Context, name string) ([]ID, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	criterion := wire.Criterion{ID: wire.UserName, Min: []byte(name), Max: []byte(name)}
	return p.matches(ctx, 0, &wire.QueryList{All: true, Criteria: []wire.Criterion{criterion}})
}

// entriesNamed returns the entries of a listing that name stands for.
func (c *Client) entriesNamed(listing iter.Seq2[Entry, error], name string) ([]Entry, error) {
	var named []Entry
	key := nameform.Key(name)
	for entry, err := range listing {
		if err != nil {
			return nil, err
		}
		if name != "" && nameform.Key(entry.name()) == key {
			named = append(named, entry)
		}
	}
	return withName(c, named, name, Entry.name)
}

func (e Entry) name() string { return e.Attrs[nameKey].String() }

// onlyEntry returns the ID of the one entry that has the name, or says that none or several have.
func onlyEntry(named []Entry, kind, name string) (ID, error) {
	ids := make([]ID, len(named))
	for i, entry := range named {
		ids[i] = entry.ID
	}
	return only(ids, kind, name)
}

func only(ids []ID, kind, name string) (ID, error) {
	switch len(ids) {
	case 0:
		return 0, fail(ErrNotExist, "no %s is named %q", kind, name)
	case 1:
		return ids[0], nil
	}
	texts := make([]string, len(ids))
	for i, id := range ids {
		texts[i] = id.String()
	}
	return 0, fail(ErrAmbiguous, "%d %ss are named %q; use an ID: %s", len(ids), kind, name, sample(texts))
}

// sample joins the first few of a list for an error message.
func sample(texts []string) string {
	const most = 10
	if len(texts) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(texts[:most], ", "), len(texts)-most)
	}
	return strings.Join(texts, ", ")
}
