package client

import (
	"context"

	"osdtarget/osdcmd/wire"
)

// EnsurePartition finds the partition with this name, or creates it with attrs.
// That is one step on the device, so racing clients get the same one and only
// one of them has created it. If several have the name, it finds the oldest with users, or else the highest ID.
// One that is found keeps its attributes, but must have the [Placement] that attrs ask for.
func (c *Client) EnsurePartition(ctx context.Context, name string, attrs Attrs) (p *Partition, created bool, err error) {
	// Otherwise the device could choose the default partition's ID for this one.
	if err := c.createDefault(ctx); err != nil {
		return nil, false, err
	}
	found, err := c.ensure(ctx, wire.Partition, name, "", attrs)
	if err != nil {
		return nil, false, err
	}
	return c.Partition(found.ID), found.Created, nil
}

// EnsureObject is [Client.EnsurePartition] for an object, which starts empty.
func (p *Partition) EnsureObject(ctx context.Context, name string, attrs Attrs) (o *Object, created bool, err error) {
	found, err := p.ensure(ctx, wire.UserObject, name, "", attrs)
	if err != nil {
		return nil, false, err
	}
	return p.Object(found.ID), found.Created, nil
}

// EnsureCollection is [Client.EnsurePartition] for a linked collection that is in no [Map].
func (p *Partition) EnsureCollection(ctx context.Context, name string, attrs Attrs) (c *Collection, created bool, err error) {
	return p.Map("").Ensure(ctx, name, attrs)
}

// ensure sends a FIND BY NAME that creates what is missing from h.
func (h handle) ensure(ctx context.Context, kind wire.Kind, name, inMap string, attrs Attrs) (found wire.Found, err error) {
	if err := checkNoNUL(name); err != nil {
		return found, err
	}
	request, schema, in := h.request(wire.FindByName), h.schema(kind), make([]byte, wire.FoundLen)
	request.SetFind(kind, name, inMap)
	request.Options = wire.CreateIfMissing
	err = h.makingDefault(ctx, func() (err error) {
		if request.Set, err = schema.encode(ctx, attrs); err != nil {
			return err
		}
		n, err := h.client.Do(ctx, request, in)
		if err == nil {
			found, err = wire.ParseFound(in[:n])
		}
		return err
	})
	if err == nil && found.Created && kind == wire.UserObject {
		// Another client may have found the object by now, so it stays even if this fails.
		_, err = schema.confirm(ctx)
	}
	return found, err
}
