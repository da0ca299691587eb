package client

import (
	"context"
	"errors"
	"fmt"
	"iter"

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

// emitEach gets the attributes of things in h with a command each, and skips those that have gone.
func (h handle) emitEach(ctx context.Context, ids []ID, view *view, emit func(Entry) bool) (more bool, err error) {
	if len(view.ids) == 0 {
		for _, id := range ids {
			if !emit(Entry{ID: id}) {
				return false, nil
			}
		}
		return true, nil
	}
	for entry, err := range inOrder(len(ids), smallWindow, func(i int) (Entry, error) {
		member := handle{client: h.client, partition: h.partition, object: ids[i]}
		if h.kind == wire.Root {
			member = h.client.Partition(ids[i]).handle
		}
		values, err := member.get(ctx, view.ids...)
		return Entry{ids[i], view.decode(values)}, err
	}) {
		if errors.Is(err, ErrNotExist) {
			continue
		}
		if err != nil || !emit(entry) {
			return false, err
		}
	}
	return true, nil
}
