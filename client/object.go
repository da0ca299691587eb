package client

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

// Object is a user object: bytes and attributes.
type Object struct{ handle }

// ID returns the object's ID.
func (o *Object) ID() ID { return o.object }

// Remove removes the object.
func (o *Object) Remove(ctx context.Context) error {
	return o.client.send(ctx, o.request(wire.Remove))
}

// Collections returns the IDs of the linked collections that the object is in, in order.
func (o *Object) Collections(ctx context.Context) ([]ID, error) {
	links, err := o.links(ctx)
	return slices.Sorted(maps.Values(links)), err
}

// links returns the object's collections by their slot on its collections page.
func (o *Object) links(ctx context.Context) (map[uint32]ID, error) {
	page, err := o.page(ctx, wire.UserCollectionsPage)
	links := map[uint32]ID{}
	for slot, value := range page {
		links[slot] = ID(wire.Uint(value))
	}
	return links, err
}

// Truncate cuts the object to this length, or extends it with zeros.
func (o *Object) Truncate(ctx context.Context, length int64) error {
	if length < 0 {
		return fmt.Errorf("length %d is negative", length)
	}
	return o.set(ctx, wire.Attr{ID: wire.UserLength, Value: be.AppendUint64(nil, uint64(length))})
}

// Append adds up to 64 MiB at the end, in one piece whoever else appends, and
// returns where it landed. Through /dev/sg* the piece must fit one kernel transfer.
func (o *Object) Append(ctx context.Context, data []byte) (offset int64, err error) {
	request := o.request(wire.Append)
	request.Length, request.Data = uint64(len(data)), data
	address, err := o.client.sendFor(ctx, request, wire.CurrentAddress)
	return int64(address), err
}

// Clear zeroes a range, and extends the object if the range runs past its end.
func (o *Object) Clear(ctx context.Context, offset, length int64) error {
	return o.onRange(ctx, wire.Clear, offset, length)
}

// Punch cuts a range out and closes the gap.
func (o *Object) Punch(ctx context.Context, offset, length int64) error {
	return o.onRange(ctx, wire.Punch, offset, length)
}

func (o *Object) onRange(ctx context.Context, action wire.Action, offset, length int64) error {
	if offset < 0 || length < 0 {
		return fmt.Errorf("the range of %d bytes at %d is negative", length, offset)
	}
	request := o.request(action)
	request.Address, request.Length = uint64(offset), uint64(length)
	return o.client.send(ctx, request)
}

// Extent is a run of an object that is either all written or all a hole.
type Extent struct {
	Offset, Length int64
	Hole           bool
}

// Extents maps the object from start to end. Holes take no room and read as zeros.
func (o *Object) Extents(ctx context.Context) iter.Seq2[Extent, error] {
	return o.extents(ctx, *o.request(wire.ReadMap))
}

// extents repeats a request for a map until it has all of it.
func (o *Object) extents(ctx context.Context, request wire.Request) iter.Seq2[Extent, error] {
	return func(yield func(Extent, error) bool) {
		var run Extent
		for more := true; more; {
			part, total, err := o.mapFrom(ctx, request, run.Offset+run.Length)
			if err != nil {
				yield(Extent{}, err)
				return
			}
			for _, e := range part {
				// The wire splits long runs, because its lengths have 32 bits.
				if hole := e.Type == wire.Hole; hole != run.Hole || int64(e.Offset) != run.Offset+run.Length {
					if run.Length > 0 && !yield(run, nil) {
						return
					}
					run = Extent{Offset: int64(e.Offset), Hole: hole}
				}
				run.Length = int64(e.Offset) + int64(e.Length) - run.Offset
			}
			more = len(part) > 0 && uint64(len(part)) < total
		}
		if run.Length > 0 {
			yield(run, nil)
		}
	}
}

func (o *Object) mapFrom(ctx context.Context, request wire.Request, offset int64) (part []wire.Extent, total uint64, err error) {
	in := make([]byte, wire.MapHeaderLen+1024*wire.ExtentLen)
	request.Address, request.Length = uint64(offset), uint64(len(in))
	n, err := o.client.Do(ctx, &request, in)
	if err != nil {
		return nil, 0, err
	}
	return wire.ParseMap(in[:n])
}

// CompareAndSwap sets the object's "swap-value" attribute to next if it is
// expected. Either way it returns what the attribute was.
func (o *Object) CompareAndSwap(ctx context.Context, expected, next uint64) (previous uint64, err error) {
	return o.atomic(ctx, wire.CompareAndSwap, be.AppendUint64(be.AppendUint64(nil, expected), next))
}

// FetchAndAdd adds delta to the object's "counter" attribute, which wraps
// around, and returns what it was.
func (o *Object) FetchAndAdd(ctx context.Context, delta int64) (previous uint64, err error) {
	return o.atomic(ctx, wire.FetchAndAdd, be.AppendUint64(nil, uint64(delta)))
}

func (o *Object) atomic(ctx context.Context, action wire.Action, operands []byte) (uint64, error) {
	in := make([]byte, 8)
	request := o.request(action)
	request.Length, request.Data = uint64(len(in)), operands
	n, err := o.client.Do(ctx, request, in)
	if err == nil && n != len(in) {
		err = fmt.Errorf("%v returned %d bytes, not %d", action, n, len(in))
	}
	return wire.Uint(in), err
}
