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
	uploads := withoutSuperseded(b.take())
	objects := make(map[string]*Object, len(uploads))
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

// withoutSuperseded drops held data whose name a later put has too. Sent last, it would win.
func withoutSuperseded(uploads []*upload) []*upload {
	last := make(map[string]*upload, len(uploads))
	for _, u := range uploads {
		last[u.name] = u
	}
	return slices.DeleteFunc(uploads, func(u *upload) bool { return u.held && last[u.name] != u })
}

func (p *Partition) commit(ctx context.Context, uploads []*upload) error {
	if err := p.publishTogether(ctx, uploads); err != nil {
		return err
	}
	rest := slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return u.winner != nil })
	if err := p.publishSingly(ctx, rest); err != nil {
		return err
	}
	return finish(ctx, func(ctx context.Context) error {
		if err := p.sweep(ctx, uploads); err != nil {
			return err
		}
		return p.flushUploads(ctx, uploads)
	})
}

// publishSingly names uploads with several commands each.
func (p *Partition) publishSingly(ctx context.Context, uploads []*upload) error {
	if err := p.sendHeld(ctx, uploads); err != nil {
		return err
	}
	if err := forEach(ctx, uploads, func(u *upload) error { return u.becomeVersioned(ctx) }); err != nil {
		return err
	}
	if err := p.flushSent(ctx, uploads); err != nil {
		return err
	}
	if err := p.setAttrs(ctx, uploads); err != nil {
		return err
	}
	return forEach(ctx, uploads, func(u *upload) error { return u.publish(ctx) })
}

// flushSent puts the new data on the disk, where it must be before the old is given up for it.
func (p *Partition) flushSent(ctx context.Context, uploads []*upload) error {
	var sent []*upload
	for _, u := range uploads {
		if !u.held && !u.flushed {
			u.flushed = true
			sent = append(sent, u)
		}
	}
	if len(sent) == 0 {
		return nil
	}
	return p.flushUploads(ctx, sent)
}

// flushUploads spares a lone upload the wait for everybody else's data.
func (p *Partition) flushUploads(ctx context.Context, uploads []*upload) error {
	if len(uploads) > 1 {
		return p.Flush(ctx)
	}
	return ignoreMissing(cmp.Or(uploads[0].winner, uploads[0].object).Flush(ctx))
}

// encodeAttrs gives each upload its set list, and returns the names that those rely on.
func (p *Partition) encodeAttrs(ctx context.Context, uploads []*upload) (_ *schema, err error) {
	schema := p.schema(wire.UserObject)
	for _, u := range uploads {
		if u.set, err = schema.encode(ctx, u.attrs); err != nil {
			return nil, err
		}
	}
	return schema, nil
}

func (p *Partition) setAttrs(ctx context.Context, uploads []*upload) error {
	schema, err := p.encodeAttrs(ctx, uploads)
	if err != nil {
		return err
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
		attrs, err := p.Object(slices.Max(holders)).get(ctx, allAttrs)
		if err == nil {
			err = u.object.inheritBinding(ctx, attrs)
		}
		if !errors.Is(err, ErrNotExist) {
			return u.inherited(attrs), err
		}
	}
	return nil, fmt.Errorf("other puts keep replacing %q", u.name)
}

// allAttrs asks for every attribute of an object.
var allAttrs = wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers}

// inherited returns those of the old object's attributes that the new one takes over.
func (u *upload) inherited(old []wire.Attr) (kept []wire.Attr) {
	for _, a := range old {
		if heritable(a.ID) && !slices.ContainsFunc(u.set, func(own wire.Attr) bool { return own.ID == a.ID }) {
			kept = append(kept, a)
		}
	}
	return kept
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
	started := make(map[string]ID, len(uploads))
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
