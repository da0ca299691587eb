package client

import (
	"context"
	"errors"

	"osdtarget/osdcmd/wire"
)

// handle addresses the root, a partition, a collection or an object, and does what all four can.
type handle struct {
	client            *Client
	kind              wire.Kind
	partition, object ID
}

func (h handle) request(action wire.Action) *wire.Request {
	return &wire.Request{CDB: wire.CDB{Action: action, Partition: h.partition, Object: h.object}, Kind: h.kind}
}

// parent returns the partition that h is, or is in.
func (h handle) parent() *Partition { return h.client.Partition(h.partition) }

// Get returns the attributes with these keys, leaving out those that have no
// value. [AllAttrs] asks for all.
func (h handle) Get(ctx context.Context, keys ...string) (Attrs, error) {
	view, err := h.schema(h.kind).view(ctx, keys)
	if err != nil {
		return nil, err
	}
	values, err := h.get(ctx, view.ids...)
	if err != nil {
		return nil, err
	}
	return view.decode(values), nil
}

// Set sets all of attrs or none. The zero [Value] removes an attribute.
func (h handle) Set(ctx context.Context, attrs Attrs) error {
	set := func() error { return h.schema(h.kind).apply(ctx, attrs, h.set) }
	if h.kind == wire.Partition {
		return h.makingDefault(ctx, set) // so that a quota can come before the first object
	}
	return set()
}

// Flush makes the data and attributes survive a power cut. On a partition or
// the device it covers everything within, and on a collection its membership.
func (h handle) Flush(ctx context.Context) error {
	request := h.request(wire.Flush)
	switch h.kind {
	case wire.Root:
		request.Action, request.Options = wire.FlushOSD, wire.FlushEverything
	case wire.Partition:
		request.Action, request.Options = wire.FlushPartition, wire.FlushEverything
	case wire.Collection:
		request.Action, request.Options = wire.FlushCollection, wire.FlushAttributes
	}
	return h.client.send(ctx, request)
}

func (h handle) get(ctx context.Context, ids ...wire.AttrID) ([]wire.Attr, error) {
	request := h.request(wire.GetAttributes)
	if len(ids) == 0 {
		return nil, h.client.send(ctx, request)
	}
	request.Get = ids
	list, err := h.client.retrieveAll(ctx, request)
	return list.Attrs, err
}

// page returns what is defined on a page, without attribute 0, which names it.
func (h handle) page(ctx context.Context, page wire.Page) (map[uint32][]byte, error) {
	attrs, err := h.get(ctx, wire.AttrID{Page: page, Number: wire.AllNumbers})
	values := map[uint32][]byte{}
	for _, a := range attrs {
		if a.ID.Number != 0 && len(a.Value) > 0 {
			values[a.ID.Number] = a.Value
		}
	}
	return values, err
}

func (h handle) set(ctx context.Context, attrs ...wire.Attr) error {
	request := h.request(wire.SetAttributes)
	request.Set = attrs
	return h.client.send(ctx, request)
}

// lacksDefault reports whether err only says that the default partition is yet to be made.
func (h handle) lacksDefault(err error) bool {
	return h.partition == DefaultPartition && errors.Is(err, ErrNotExist) && senseOf(err).Field == wire.FieldPartition
}

// makingDefault runs attempt, and if that wants the default partition, makes it and runs attempt again.
func (h handle) makingDefault(ctx context.Context, attempt func() error) error {
	err := attempt()
	if h.lacksDefault(err) {
		if err = h.client.createDefault(ctx); err == nil {
			err = attempt()
		}
		if h.lacksDefault(err) {
			err = fail(err, "the default partition is a locker of other users; name another partition")
		}
	}
	return err
}
