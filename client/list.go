package client

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// listPartLen is the allocation for one part of a listing. It holds several of the longest entries.
const listPartLen = 256 << 10

// Entry is one result of a listing or query.
type Entry struct {
	ID    ID
	Attrs Attrs
}

// entries makes an iterator of a function that reports to emit until that returns false.
func entries(produce func(emit func(Entry) bool) error) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		if err := produce(func(e Entry) bool { return yield(e, nil) }); err != nil {
			yield(Entry{}, err)
		}
	}
}

// list yields what h holds of one kind.
func (h handle) list(ctx context.Context, action wire.Action, kind wire.Kind, keys []string) iter.Seq2[Entry, error] {
	return entries(func(emit func(Entry) bool) error {
		view, err := h.schema(kind).view(ctx, keys)
		if err != nil {
			return err
		}
		request := h.request(action)
		for more := true; more; {
			part, err := h.listPart(ctx, request, view.ids)
			if senseOf(err).Code == scsi.InvalidFieldInList && len(view.ids) > 0 {
				// Some object's attributes are too long for a listing, so get them one by one.
				part, err = h.listPart(ctx, request, nil)
			}
			if h.kind == wire.Partition && h.lacksDefault(err) {
				return nil
			} else if err != nil {
				return err
			}
			if part.Next != 0 && uint64(part.Next) <= request.Address {
				return fmt.Errorf("%v continues from %v, which is no further on", action, part.Next)
			}
			if more, err = h.emitPart(ctx, part, view, emit); err != nil {
				return err
			}
			more = more && part.Next != 0
			request.Address, request.ListID = uint64(part.Next), part.ListID
		}
		return nil
	})
}

func (h handle) listPart(ctx context.Context, request *wire.Request, get []wire.AttrID) (wire.Listing, error) {
	request.Length, request.Get, request.Options = listPartLen, get, 0
	if len(get) > 0 {
		request.Options = wire.ListAttr
	}
	in := make([]byte, listPartLen)
	n, err := h.client.Do(ctx, request, in)
	if err != nil {
		return wire.Listing{}, err
	}
	return wire.ParseListing(in[:n])
}

func (h handle) emitPart(ctx context.Context, part wire.Listing, view *view, emit func(Entry) bool) (more bool, err error) {
	if !part.WithAttrs {
		ids := make([]ID, len(part.Objects))
		for i, o := range part.Objects {
			ids[i] = o.ID
		}
		return h.emitEach(ctx, ids, view, emit)
	}
	for _, o := range part.Objects {
		if !emit(Entry{o.ID, view.decode(o.Attrs)}) {
			return false, nil
		}
	}
	return true, nil
}

// emitEach gets the attributes of things in h, and skips those that have gone.
func (h handle) emitEach(ctx context.Context, ids []ID, view *view, emit func(Entry) bool) (more bool, err error) {
	if len(view.ids) == 0 {
		for _, id := range ids {
			if !emit(Entry{ID: id}) {
				return false, nil
			}
		}
		return true, nil
	}
	for part := range slices.Chunk(ids, wire.MaxBatchOps) {
		for entry, err := range h.describeAll(ctx, part, view) {
			if err != nil {
				return false, err
			}
			if entry.ID != 0 && !emit(entry) {
				return false, nil
			}
		}
	}
	return true, nil
}

// describeAll asks about objects together, and about anything else with a command each.
func (h handle) describeAll(ctx context.Context, ids []ID, view *view) iter.Seq2[Entry, error] {
	singly := func(i int) (Entry, error) {
		member := handle{client: h.client, partition: h.partition, object: ids[i]}
		if h.kind == wire.Root {
			member = h.client.Partition(ids[i]).handle
		}
		return member.describe(ctx, ids[i], view)
	}
	if view.schema.kind != wire.UserObject {
		return inOrder(len(ids), smallWindow, singly)
	}
	ops := make([]wire.BatchOp, len(ids))
	for i, id := range ids {
		ops[i].Object = id
	}
	return describing(ops, view, singly).run(ctx, h.parent())
}
