package model

import (
	"cmp"

	"osdtarget/osdcmd/wire"
)

func (r *run) format() {
	r.target = key{}
	r.objects = map[key]*object{r.target: newObject(wire.Root, r.choices.Time)}
	r.capacity = cmp.Or(r.Length, wire.Uint(r.constants[wire.RootCapacity]))
	clear(r.listings)
	r.attributes()
}

func (g *generator) format() wire.Kind {
	g.Length = oneOf[uint64](g, 0, 0, 3000, 20000, 1<<62)
	return wire.Root
}

// add makes count objects, of which the last becomes the target, and reports whether it could.
func (r *run) add(kind wire.Kind, count int) bool {
	highest, field, last, at := r.Object, wire.FieldObject, &r.lastChosen.object, r.target.sibling
	if kind == wire.Partition {
		if last = &r.lastChosen.partition; !r.derives() {
			highest, field = r.Partition, wire.FieldPartition
		}
		at = func(id wire.ID) key { return key{partition: id} }
	}
	free := func(highest wire.ID) bool {
		for i := range wire.ID(count) {
			if highest-i < wire.FirstID || r.objects[at(highest-i)] != nil {
				return false
			}
		}
		return true
	}
	usable := r.require(highest == 0 || count == 1 && free(highest), badField(field))
	if kind != wire.Partition && !r.addresses(wire.Partition) || !usable {
		return false
	}
	if highest == 0 {
		// A choice that is taken or has been made before is passed over, and so shows up as a difference.
		for highest = max(r.choices.ID, *last+wire.ID(count), wire.FirstID); !free(highest); {
			highest++
		}
		*last = highest
	}
	r.target = at(highest)
	for i := range wire.ID(count) {
		o := newObject(kind, r.choices.Time)
		o.inherit(r.objects[r.target.parent()])
		if kind == wire.UserObject && setsVersioned(r.Set) {
			o.versions = []version{{time: r.choices.Time}}
		}
		r.objects[at(highest-i)] = o
	}
	r.checkCount(r.target.parent())
	r.membersChanged(r.target.parent())
	return true
}

// newID returns the ID for something new: the device's choice, or one near a boundary, which may be taken.
func (g *generator) newID() wire.ID {
	switch {
	case g.chance(50):
		return 0
	case g.chance(4):
		return oneOf(g, 1, wire.FirstID-1)
	}
	return oneOf(g, wire.FirstID, max(wire.FirstID, g.lastChosen.object), 1<<63-4, 1<<64-8) + wire.ID(g.rng.IntN(8))
}

func (g *generator) newObject() {
	g.Partition, g.Object = g.existing(wire.Partition).partition, g.newID()
}

func (r *run) createPartition() {
	if r.add(wire.Partition, 1) {
		r.attributes()
	}
}

func (g *generator) createPartition() wire.Kind {
	g.Partition = g.newID()
	return wire.Partition
}

func (r *run) create() {
	if !r.add(wire.UserObject, r.CreateCount()) {
		return
	}
	for i := 1; i < r.CreateCount(); i++ {
		r.set(r.target.sibling(r.target.id-wire.ID(i)), r.Set)
	}
	r.attributes()
}

func (g *generator) create() wire.Kind {
	g.newObject()
	if g.Object == 0 || g.chance(5) {
		g.SetCreateCount(oneOf[uint16](g, 0, 1, 2, 4))
	}
	return wire.UserObject
}

func (r *run) createAndWrite() {
	r.checkRanges()
	if r.add(wire.UserObject, 1) {
		r.write()
	}
}

func (g *generator) createAndWrite() wire.Kind {
	g.newObject()
	g.payload()
	return wire.UserObject
}

func (r *run) createCollection() {
	if r.add(wire.Collection, 1) {
		r.attributes()
	}
}

func (g *generator) createCollection() wire.Kind {
	g.newObject()
	return wire.Collection
}

func (r *run) createTracking() {
	source := r.target.sibling(wire.ID(r.Address))
	var members []key
	if r.Address != 0 && r.require(r.is(source, wire.Collection), badField(wire.FieldAddress)) {
		members = r.members(source)
	}
	if r.add(wire.Collection, 1) {
		o := r.edit(r.target)
		o.tracking, o.tracked = true, members
		r.attributes()
	}
}

func (g *generator) createTracking() wire.Kind {
	g.newObject()
	if g.chance(70) {
		g.Address = uint64(g.collection(func(*object) bool { return true }))
	}
	return wire.Collection
}
