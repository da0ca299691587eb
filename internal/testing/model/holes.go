package model

import (
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
)

const maxExtentLength = 2 << 30

func (r *run) clear() {
	r.checkRanges()
	if r.addresses(wire.UserObject) {
		r.place(r.Address, content{length: r.Length})
		r.trimToLimit(r.target)
		r.attributes()
	}
}

// startsWithin reports whether the target is a user object that reaches the starting address.
func (r *run) startsWithin() bool {
	return r.addresses(wire.UserObject) && r.require(r.Address <= r.object().data.length, badField(wire.FieldAddress))
}

func (r *run) punch() {
	if !r.startsWithin() {
		return
	}
	data := r.object().data
	if end := min(sum(r.Address, r.Length), data.length); end > r.Address {
		r.store(r.target, data.part(0, r.Address).with(r.Address, data.part(end, data.length-end)), data.part(r.Address, end-r.Address).pieces)
	}
	r.attributes()
}

func (g *generator) byteRange() wire.Kind {
	g.userObject()
	g.Address, g.Length = g.offset(g.target()), g.size()
	if g.chance(5) {
		g.Length = oneOf[uint64](g, 3<<30, math.MaxUint64)
	}
	return wire.UserObject
}

// appendRun adds the bytes between two offsets to a map, as part of its last extent where they continue that.
func appendRun(extents []wire.Extent, t wire.ExtentType, from, to uint64) []wire.Extent {
	for from < to {
		n := len(extents)
		continues := n > 0 && extents[n-1].Type == t && extents[n-1].Offset+uint64(extents[n-1].Length) == from
		if !continues || extents[n-1].Length == maxExtentLength {
			extents = append(extents, wire.Extent{Type: t, Offset: from})
		}
		last := &extents[len(extents)-1]
		more := min(to-from, uint64(maxExtentLength-last.Length))
		last.Length += uint32(more)
		from += more
	}
	return extents
}

// extents returns the runs of c from an address on.
func (c content) extents(from uint64) []wire.Extent {
	var extents []wire.Extent
	extend := func(t wire.ExtentType, to uint64) {
		extents, from = appendRun(extents, t, from, to), max(from, to)
	}
	for _, p := range c.pieces {
		extend(wire.Hole, p.at)
		extend(wire.Written, p.end())
	}
	extend(wire.Hole, c.length)
	return extents
}

func (r *run) readMap() {
	r.require(r.MapType() <= wire.Hole, badField(wire.FieldContinuation))
	if !r.startsWithin() {
		return
	}
	isUnwanted := func(e wire.Extent) bool { return r.MapType() != wire.AllExtents && r.MapType() != e.Type }
	r.replyWithMap(slices.DeleteFunc(r.object().data.extents(r.Address), isUnwanted))
}

func (r *run) replyWithMap(extents []wire.Extent) {
	var body pattern
	for _, e := range extents {
		body.join(number(uint64(e.Type), 4), number(uint64(e.Length), 4), number(e.Offset, 8))
	}
	r.data = joined(number(body.len(), 8), body).cut(r.Length)
	r.attributes()
}

func (g *generator) readMap() wire.Kind {
	g.userObject()
	g.Address = oneOf(g, 0, g.offset(g.target()))
	g.SetMapType(oneOf(g, wire.AllExtents, wire.AllExtents, wire.Written, wire.Written, wire.Hole, wire.Hole, 3))
	g.allocate()
	return wire.UserObject
}
