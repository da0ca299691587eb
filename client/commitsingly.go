package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
)

// A device without BATCH cannot swap the data of a direct object. There the unfinished
// object takes over the name, the attributes and the linked collections, under its own ID.

const versionedKey = "versioned"

// publishSingly does the work of publish with several commands for each upload.
func (c *commit) publishSingly(ctx context.Context, uploads []*upload) error {
	if err := c.sendHeld(ctx, uploads); err != nil {
		return err
	}
	uploads = withoutSettled(uploads)
	if err := forEach(ctx, uploads, func(u *upload) error { return u.prepare(ctx) }); err != nil {
		return err
	}
	if _, err := c.schema.confirm(ctx); err != nil {
		return err
	}
	if err := c.Flush(ctx); err != nil {
		return err
	}
	err := forEach(ctx, uploads, func(u *upload) error {
		if u.holder.newest != nil {
			return u.becomeVersion(ctx)
		}
		return finish(ctx, u.takeName)
	})
	if err != nil {
		return err
	}
	return finish(ctx, func(ctx context.Context) error {
		for _, u := range uploads {
			for _, id := range u.leftovers {
				if err := c.removeIfUnfinished(ctx, id); err != nil {
					return err
				}
			}
		}
		return c.Flush(ctx)
	})
}

func (c *commit) removeIfUnfinished(ctx context.Context, id ID) error {
	attrs, err := c.Object(id).Get(ctx, nameKey)
	if err == nil && isUnfinished(attrs[nameKey].String()) {
		err = c.Object(id).Remove(ctx)
	}
	return ignoreMissing(err)
}

// prepare gives the unfinished object its attributes. If it is to be versioned, a copy takes its place.
// It is gone if a later put has overtaken this one, which takeName finds out.
func (u *upload) prepare(ctx context.Context) error {
	if u.holder.newest != nil {
		return nil
	}
	if direct := u.unfinished; !u.attrs[versionedKey].IsZero() {
		attrs := Attrs{nameKey: String(UnfinishedPrefix + u.name), versionedKey: u.attrs[versionedKey]}
		copied, err := direct.parent().Copy(ctx, AnyID, attrs, Source{Object: direct})
		if err != nil {
			return ignoreMissing(err)
		}
		u.unfinished = copied
		if err := ignoreMissing(finish(ctx, direct.Remove)); err != nil {
			return err
		}
	}
	return ignoreMissing(u.unfinished.set(ctx, u.set...))
}

// becomeVersion makes the upload the next version of the object that has its name.
func (u *upload) becomeVersion(ctx context.Context) error {
	holder := u.unfinished.parent().Object(u.holder.id)
	request := holder.copyRequest(wire.CopyToVersion, []Source{{Object: u.unfinished}})
	request.Set = u.set
	err := holder.client.send(ctx, request)
	if errors.Is(err, ErrNotExist) {
		return u.removed()
	}
	// The data is gone if a later put has overtaken this one.
	if err := ignoreMissing(blameMissing(ctx, err, []*Object{u.unfinished})); err != nil {
		return err
	}
	u.winner = holder
	return ignoreMissing(finish(ctx, u.unfinished.Remove))
}

// takeName names the object, then removes the others that have the name.
func (u *upload) takeName(ctx context.Context) error {
	set, err := u.inherit(ctx)
	if err != nil {
		return err
	}
	if err := u.unfinished.set(ctx, append(set, wire.Attr{ID: wire.UserName, Value: []byte(u.name)})...); ignoreMissing(err) != nil {
		return err
	}
	named, p := u.unfinished.object, u.unfinished.parent()
	u.unfinished = nil // it may replace another now, and must stay
	holders, err := p.named(ctx, u.name)
	if err != nil {
		return err
	}
	// The device chooses rising IDs, so racing puts agree that the highest stays.
	// Only the previous holder can have a high ID that a client chose.
	var winner ID
	for _, id := range holders {
		if id != u.holder.id && id >= named {
			winner = id
		}
	}
	if winner == 0 {
		return u.removed()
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
	p := u.unfinished.parent()
	for range maxLooks {
		holders, err := p.named(ctx, u.name)
		if err != nil || len(holders) == 0 {
			return nil, err
		}
		attrs, err := p.Object(slices.Max(holders)).get(ctx, allAttrs)
		if err == nil {
			err = u.unfinished.inheritBinding(ctx, attrs)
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
