package client

import (
	"bytes"
	"context"
	"errors"
	"io"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/wire"
)

// maxContentLen is the longest object that ReadMany reads.
const maxContentLen = 1 << 20

// LookupMany is [Partition.Lookup] for many names, with one round trip for each 1,024
// and more for names that have other Unicode forms. It returns an entry for each name, in order,
// with the attributes of these keys. Where no object has the name, the entry's ID is 0.
func (p *Partition) LookupMany(ctx context.Context, names []string, keys ...string) ([]Entry, error) {
	view, err := p.schema(wire.UserObject).view(ctx, keys)
	if err != nil {
		return nil, err
	}
	stored, err := p.findForms(ctx, names...)
	if err != nil {
		return nil, err
	}
	ops := make([]wire.BatchOp, len(names))
	for i, name := range names {
		if name, err = stored.choose(name); err != nil {
			return nil, err
		}
		if ops[i], err = Name(name).address(p); err != nil {
			return nil, err
		}
	}
	found := make([]Entry, 0, len(names))
	for entry, err := range describing(ops, view, func(i int) (Entry, error) {
		object, err := p.Lookup(ctx, names[i])
		if err != nil {
			return Entry{}, ignoreMissing(err)
		}
		return object.describe(ctx, object.object, view)
	}).run(ctx, p) {
		if err != nil {
			return nil, err
		}
		found = append(found, entry)
	}
	return found, nil
}

// describing asks for the attributes of the objects that ops address, which is no access to them.
// A missing one gives the zero Entry.
func describing(ops []wire.BatchOp, view *view, singly func(i int) (Entry, error)) inspection[Entry] {
	for i := range ops {
		ops[i].Code, ops[i].Condition, ops[i].Get = wire.BatchFind, wire.OrSkip, view.ids
	}
	answer := func(_ int, result *wire.BatchResult) (Entry, bool) {
		if result.Status == wire.BatchSkipped {
			return Entry{}, true
		}
		return Entry{ID: result.Object, Attrs: view.decode(result.Attrs)}, true
	}
	return inspection[Entry]{ops: ops, room: attrsRoom, keepTimestamps: true, answer: answer, singly: singly}
}

// describe gets the attributes of h, whose ID is id, which is no access to it. If h has gone, it returns the zero Entry.
func (h handle) describe(ctx context.Context, id ID, view *view) (Entry, error) {
	request := h.request(wire.GetAttributes)
	request.Get, request.KeepTimestamps = view.ids, true
	if len(view.ids) == 0 {
		request.Get = []wire.AttrID{wire.UserName} // a reply needs some attribute, and view passes over it
	}
	list, err := h.client.retrieveAll(ctx, request)
	if err != nil {
		return Entry{}, ignoreMissing(err)
	}
	return Entry{ID: id, Attrs: view.decode(list.Attrs)}, nil
}

// Content is what [Partition.ReadMany] has read of one object.
type Content struct {
	Data []byte
	// Err says why there is no Data, for example [ErrNotExist], [ErrTooLarge] or damage.
	Err error
}

// ReadMany reads whole objects of up to 1 MiB, with one round trip for each 1,024
// objects or 4 MiB. It returns a content for each, in order. An object that
// cannot be read has an error of its own, and does not fail the rest.
func (p *Partition) ReadMany(ctx context.Context, refs ...Ref) ([]Content, error) {
	ops := make([]wire.BatchOp, len(refs))
	for i, ref := range refs {
		op, err := ref.address(p)
		if err != nil {
			return nil, err
		}
		op.Code, op.Condition, op.Length = wire.BatchRead, wire.OrSkip, maxContentLen
		ops[i] = op
	}
	stored, err := p.findForms(ctx, namesOf(ops)...)
	if err != nil {
		return nil, err
	}
	for i := range ops {
		ops[i].Name, _ = stored.choose(ops[i].Name) // an ambiguous name is skipped, and singly tells why
	}
	reading := inspection[Content]{
		ops: ops, room: maxContentLen,
		answer: func(_ int, result *wire.BatchResult) (Content, bool) {
			if result.Status == wire.BatchSkipped {
				return Content{}, false
			}
			if result.Length > maxContentLen {
				return Content{Err: tooLargeToRead(result.Object)}, true
			}
			return Content{Data: bytes.Clone(result.Data)}, true
		},
		singly: func(i int) (Content, error) {
			data, err := p.readWhole(ctx, refs[i])
			if isAboutObject(err) {
				return Content{Err: err}, nil
			}
			return Content{Data: data}, err
		},
	}
	contents := make([]Content, 0, len(refs))
	for content, err := range reading.run(ctx, p) {
		if err != nil {
			return nil, err
		}
		contents = append(contents, content)
	}
	return contents, nil
}

// readWhole reads an object with one READ, so that it gets one content. Most end within a shorter first try.
func (p *Partition) readWhole(ctx context.Context, ref Ref) ([]byte, error) {
	object, err := ref.resolve(ctx, p)
	if err != nil {
		return nil, err
	}
	for _, room := range []int{128 << 10, maxContentLen + 1} {
		buffer := bufpool.Get(room)
		n, err := object.Data(ctx).ReadAt(buffer, 0)
		data := append([]byte(nil), buffer[:n]...)
		bufpool.Put(buffer)
		if err == io.EOF { //nolint:errorlint // a lost connection can wrap io.EOF
			return data, nil
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, tooLargeToRead(object.object)
}

func tooLargeToRead(id ID) error {
	return fail(ErrTooLarge, "object %v has more than the %d bytes that ReadMany reads; use Download", id, maxContentLen)
}

// isAboutObject tells the fault of one object from that of the connection.
func isAboutObject(err error) bool {
	_, is := errors.AsType[*failure](err)
	return is
}
