package osdcmd

import (
	"cmp"
	"errors"
	"io"
	"math"

	"osdtarget/active"
	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

const (
	// maxRunExtents bounds what a run holds in memory: its objects and their runs of data, together.
	maxRunExtents = 1 << 21
	// pinsPerStep is how many members are locked at once, for as long as it takes to look them up.
	pinsPerStep = 256
)

// runInput is the bytes of a function's inputs in sequence.
type runInput struct {
	*task
	pins    *store.Pins
	sources []runSource
	parts   []runPart
	extents int

	next     int    // the part that is being read
	consumed uint64 // of that part
	readings []store.Reading
}

// runSource is one input as the command names it.
type runSource struct {
	key          store.Key
	isCollection bool
	byName       bool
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
	var objects uint64
	for i, input := range inputs {
		o, err := tx.Object(key(input.Partition, input.ID))
		if isMissing(err) || input.ID == 0 || in.isHidden(attrdb.ID(input.Partition)) {
			return wire.BadList("there is no object or collection %v in partition %v", input.ID, input.Partition)
		} else if err != nil {
			return err
		}
		source := runSource{key: o.Key, isCollection: o.Kind.IsCollection(), wanted: wire.Range{Length: math.MaxUint64}}
		if source.isCollection {
			byName, err := tx.Attr(o, wire.CollectionByName)
			if err != nil {
				return err
			}
			source.byName = wire.Uint(byName) != 0
		}
		if len(ranges) > 0 {
			source.wanted = ranges[i]
		}
		in.sources = append(in.sources, source)
		objects += max(1, o.Members)
	}
	if len(ranges) == 0 {
		in.parts = make([]runPart, 0, min(objects, maxRunExtents))
	}
	return nil
}

// pin fixes the data that the function will read.
func (in *runInput) pin() error {
	for i := range in.sources {
		source := &in.sources[i]
		var err error
		switch {
		case source.byName:
			err = in.pinMembersByName(source)
		case source.isCollection:
			err = in.pinMembers(source)
		default:
			err = in.pinObject(source)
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

func (in *runInput) pinObject(source *runSource) error {
	before := in.extents
	if err := in.pinObjects(source, source.key.ID); err != nil || in.extents > before {
		return err
	}
	return wire.BadList("object %v was removed while the command waited", wire.ID(source.key.ID))
}

// pinMembers leaves out a member that has just been removed, which is simply no longer one.
func (in *runInput) pinMembers(source *runSource) error {
	for walk := (store.Walk{Set: attrdb.Set{Of: source.key}}); !walk.Done() && source.wanted != (wire.Range{}); {
		var ids []attrdb.ID
		err := in.store.View(func(tx *store.Tx) (err error) {
			ids, err = walk.Step(tx, pinsPerStep)
			return errors.Join(err, in.ctx.Err())
		})
		if err == nil {
			err = in.pinObjects(source, ids...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pinObjects adds the part of each object that is within what is still wanted of its source.
func (in *runInput) pinObjects(source *runSource, ids ...attrdb.ID) error {
	partition, wanted := source.key.Partition, &source.wanted
	err := in.pins.Pin(in.ctx, partition, ids, func(id attrdb.ID, data store.Pinned) {
		in.extents += 1 + len(data.Extents)
		if source.isCollection && *wanted == (wire.Range{}) {
			return
		}
		skipped := min(wanted.Offset, data.Length)
		part := runPart{store.Key{Partition: partition, ID: id}, data, wire.Range{Offset: skipped, Length: min(wanted.Length, data.Length-skipped)}}
		isInput := wanted.Offset == 0 || part.Length > 0 || !source.isCollection
		if isInput {
			in.parts = append(in.parts, part)
		}
		wanted.Offset, wanted.Length = wanted.Offset-skipped, wanted.Length-part.Length
	})
	if err = cmp.Or(err, in.checkVisible(partition)); err == nil && in.extents > maxRunExtents {
		err = tooManyInputs()
	}
	return err
}

func tooManyInputs() error {
	return wire.BadList("the inputs have more than %d objects and runs of data together", maxRunExtents)
}

// objects yields what the function reads of each object.
func (in *runInput) objects(yield func(active.Object) bool) {
	for i := range in.parts {
		if !yield(active.Object{ID: uint64(in.parts[i].key.ID), Length: int64(in.parts[i].Length)}) {
			return
		}
	}
}

// Read fills p from as many objects as fit.
func (in *runInput) Read(p []byte) (n int, err error) {
	in.readings = in.readings[:0]
	for n < len(p) && in.next < len(in.parts) {
		part := &in.parts[in.next]
		into := p[n:][:min(uint64(len(p)-n), part.Length-in.consumed)]
		in.readings = append(in.readings, store.Reading{Extents: part.data.Extents, Offset: part.Offset + in.consumed, Into: into})
		n += len(into)
		in.consumed += uint64(len(into))
		if in.consumed == part.Length {
			in.next, in.consumed = in.next+1, 0
		}
	}
	if n == 0 && len(p) > 0 {
		return 0, io.EOF
	}
	in.store.ReadMany(in.readings)
	for i := range in.readings {
		if err := in.readings[i].Err; err != nil {
			return 0, err
		}
	}
	return n, nil
}
