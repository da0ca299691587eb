package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"osdtarget/osdcmd/wire"
)

// Commit names what has been put, makes it survive a power cut, and empties the
// batch. It returns the objects by name. Each one appears whole or not at all,
// but the batch is not atomic: after an error, those returned have their names
// and the others are discarded.
func (b *Batch) Commit(ctx context.Context) (map[string]*Object, error) {
	uploads := b.take()
	objects := map[string]*Object{}
	if len(uploads) == 0 {
		return objects, nil
	}
	err := b.partition.commit(ctx, uploads)
	for _, u := range uploads {
		if other := objects[u.name]; u.winner != nil && (other == nil || other.object < u.winner.object) {
			objects[u.name] = u.winner
		}
	}
	if err != nil {
		return objects, abandon(ctx, uploads, err)
	}
	return objects, nil
}

func (p *Partition) commit(ctx context.Context, uploads []*upload) error {
	if err := forEach(ctx, uploads, func(u *upload) error { return u.becomeVersioned(ctx) }); err != nil {
		return err
	}
	// The new data must be on the disk before the old is given up for it.
	if err := p.flushUploads(ctx, uploads); err != nil {
		return err
	}
	if err := p.setAttrs(ctx, uploads); err != nil {
		return err
	}
	if err := forEach(ctx, uploads, func(u *upload) error { return u.publish(ctx) }); err != nil {
		return err
	}
	return finish(ctx, func(ctx context.Context) error {
		if err := p.sweep(ctx, uploads); err != nil {
			return err
		}
		return p.flushUploads(ctx, uploads)
	})
}

// flushUploads spares a lone upload the wait for everybody else's data.
func (p *Partition) flushUploads(ctx context.Context, uploads []*upload) error {
	if len(uploads) > 1 {
		return p.Flush(ctx)
	}
	return ignoreMissing(cmp.Or(uploads[0].winner, uploads[0].object).Flush(ctx))
}

func (p *Partition) setAttrs(ctx context.Context, uploads []*upload) (err error) {
	schema := p.schema(wire.UserObject)
	for _, u := range uploads {
		if u.set, err = schema.encode(ctx, u.attrs); err != nil {
			return err
		}
	}
	err = forEach(ctx, uploads, func(u *upload) error {
		if len(u.set) == 0 || u.versioned != nil {
			return nil
		}
		return ignoreMissing(u.object.set(ctx, u.set...))
	})
	if err == nil {
		_, err = schema.confirm(ctx)
	}
	return err
}

func (u *upload) publish(ctx context.Context) error {
	if u.versioned != nil {
		return u.becomeVersion(ctx)
	}
	return finish(ctx, u.takeName)
}

// takeName names the object, then removes the others that have the name.
func (u *upload) takeName(ctx context.Context) error {
	set, err := u.inherit(ctx)
	if err != nil {
		return err
	}
	if err := u.object.set(ctx, append(set, wire.Attr{ID: wire.UserName, Value: []byte(u.name)})...); ignoreMissing(err) != nil {
		return err
	}
	u.named = true
	p := u.object.parent()
	holders, err := p.named(ctx, u.name)
	if err != nil {
		return err
	}
	// The device chooses rising IDs, so racing puts agree that the highest stays.
	// Only the previous holder can have a high ID that a client chose.
	var winner ID
	for _, id := range holders {
		if id != u.previous && id >= u.object.object {
			winner = id
		}
	}
	if winner == 0 {
		return fmt.Errorf("somebody removed %q while it was being put", u.name)
	}
	for _, id := range holders {
		if id != winner {
			if err := ignoreMissing(p.Object(id).Remove(ctx)); err != nil {
				return err
			}
		}
	}
	u.winner = p.Object(winner)
	return nil
}

// inherit returns the attributes to take over from the object that has the name now.
func (u *upload) inherit(ctx context.Context) ([]wire.Attr, error) {
	p := u.object.parent()
	for range maxLooks {
		holders, err := p.named(ctx, u.name)
		if err != nil || len(holders) == 0 {
			return nil, err
		}
		attrs, err := p.Object(slices.Max(holders)).get(ctx, wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers})
		if err == nil {
			err = u.object.inheritBinding(ctx, attrs)
		}
		if !errors.Is(err, ErrNotExist) {
			return slices.DeleteFunc(attrs, func(a wire.Attr) bool {
				return !heritable(a.ID) || slices.ContainsFunc(u.set, func(own wire.Attr) bool { return own.ID == a.ID })
			}), err
		}
	}
	return nil, fmt.Errorf("other puts keep replacing %q", u.name)
}

func heritable(id wire.AttrID) bool {
	if info, ok := id.Info(); ok {
		return info.Writable && id != wire.UserName && id != wire.UserLength
	}
	return id.Page.IsApplication() || id.Number != 0 && (id.Page == wire.NamedValuesPage || id.Page == wire.UserCollectionsPage)
}

// sweep removes what earlier puts of these names have left unfinished. Their
// process was killed, or else they would lose to these uploads in any case.
func (p *Partition) sweep(ctx context.Context, uploads []*upload) error {
	started := map[string]ID{}
	for _, u := range uploads {
		started[u.name] = u.object.object
	}
	unfinished := HasPrefix(nameKey, String(unfinishedPrefix))
	if len(uploads) == 1 {
		unfinished = Equal(nameKey, String(unfinishedPrefix+uploads[0].name))
	}
	for entry, err := range p.Query(ctx, Query{Where: []Condition{unfinished}}, nameKey) {
		name, still := strings.CutPrefix(entry.Attrs[nameKey].String(), unfinishedPrefix)
		if err == nil && still && entry.ID < started[name] {
			err = ignoreMissing(p.Object(entry.ID).Remove(ctx))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
