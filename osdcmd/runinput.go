package osdcmd

import (
	"cmp"
	"errors"
	"io"
	"math"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// maxRunExtents bounds what a run holds in memory: its objects and their runs of data, together.
const maxRunExtents = 1 << 21

// runInput is the bytes of a function's inputs in sequence.
type runInput struct {
	*task
	pins    *store.Pins
	sources []runSource
	parts   []runPart
	extents int

	next     int    // the part that is being read
	consumed uint64 // of that part
}

// runSource is one input as the command names it.
type runSource struct {
	key          store.Key
	isCollection bool
	// wanted is its F5 range, which for a collection counts through the members in sequence.
	wanted wire.Range
}

// runPart is what the function reads of one user object.
type runPart struct {
	key  store.Key
	data store.Pinned
	wire.Range
}

func (in *runInput) findSources(tx *store.Tx) error {
	inputs, ranges := in.Active.Inputs, in.Active.Ranges
	if len(inputs) == 0 {
		if in.Object == 0 {
			return wire.BadField(wire.FieldObject, "the command names no input, in F2 or in the CDB")
		}
		inputs = []wire.Input{{Partition: in.Partition, ID: in.Object}}
	}
	if len(ranges) != 0 && len(ranges) != len(inputs) {
		return wire.BadList("there are %d inputs and %d ranges; give each input a range, or none", len(inputs), len(ranges))
	}
	for i, input := range inputs {
		o, err := tx.Object(key(input.Partition, input.ID))
		if isMissing(err) || input.ID == 0 || in.isHidden(attrdb.ID(input.Partition)) {
			return wire.BadList("there is no object or collection %v in partition %v", input.ID, input.Partition)
		} else if err != nil {
			return err
		}
		source := runSource{o.Key, o.Kind.IsCollection(), wire.Range{Length: math.MaxUint64}}
		if len(ranges) > 0 {
			source.wanted = ranges[i]
		}
		in.sources = append(in.sources, source)
	}
	return nil
}

// pin fixes the data that the function will read.
func (in *runInput) pin() error {
	for i := range in.sources {
		source := &in.sources[i]
		var err error
		if source.isCollection {
			err = in.pinMembers(source)
		} else {
			err = in.pinObject(source, source.key)
		}
		if err != nil {
			return err
		}
		if source.wanted.Offset > 0 {
			return wire.BadList("the range of input %d starts %d bytes past its end", i+1, source.wanted.Offset)
		}
		if !in.KeepTimestamps {
			in.store.NoteDataAccess(source.key)
		}
	}
	return nil
}

func (in *runInput) pinMembers(source *runSource) error {
	for walk := (store.Walk{Set: attrdb.Set{Of: source.key}}); !walk.Done(); {
		var ids []attrdb.ID
		err := in.store.View(func(tx *store.Tx) (err error) {
			ids, err = walk.Step(tx, idsPerStep)
			return errors.Join(err, in.ctx.Err())
		})
		if err != nil {
			return err
		}
		for _, id := range ids {
			if source.wanted == (wire.Range{}) {
				return nil
			}
			// A member that has just been removed is simply no longer one.
			if err := in.pinObject(source, walk.Set.Member(id)); err != nil && !errors.Is(err, store.ErrNoObject) {
				return err
			}
		}
	}
	return nil
}

// pinObject adds the part of an object that is within what is still wanted of its source.
func (in *runInput) pinObject(source *runSource, object store.Key) error {
	data, err := in.pins.Pin(in.ctx, object)
	if err = cmp.Or(err, in.checkVisible(object.Partition)); err != nil {
		return err
	}
	if in.extents += 1 + len(data.Extents); in.extents > maxRunExtents {
		return wire.BadList("the inputs have more than %d objects and runs of data together", maxRunExtents)
	}
	wanted := &source.wanted
	skipped := min(wanted.Offset, data.Length)
	part := runPart{object, data, wire.Range{Offset: skipped, Length: min(wanted.Length, data.Length-skipped)}}
	if wanted.Offset == 0 || part.Length > 0 || !source.isCollection {
		in.parts = append(in.parts, part)
	}
	wanted.Offset, wanted.Length = wanted.Offset-skipped, wanted.Length-part.Length
	return nil
}

func (in *runInput) Read(p []byte) (int, error) {
	for in.next < len(in.parts) && in.consumed == in.parts[in.next].Length {
		in.next, in.consumed = in.next+1, 0
	}
	if in.next == len(in.parts) {
		return 0, io.EOF
	}
	part := &in.parts[in.next]
	p = p[:min(uint64(len(p)), part.Length-in.consumed)]
	if err := in.store.Read(part.data.Extents, p, part.Offset+in.consumed); err != nil {
		return 0, err
	}
	in.consumed += uint64(len(p))
	return len(p), nil
}
