package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

func (r *run) compareMaps() {
	exists := r.addresses(wire.UserObject)
	if !r.require(r.Compared != nil, badField(wire.FieldContinuation)) {
		return
	}
	other := key{r.Compared.Partition, r.Compared.ID}
	if !r.require(r.is(other, wire.UserObject), badList) || !exists {
		return
	}
	ours, theirs := r.object().data, r.objects[other].data
	if !r.require(r.Address <= max(ours.length, theirs.length), badField(wire.FieldAddress)) {
		return
	}
	r.replyWithMap(ours.differences(theirs, r.Address))
}

// differences returns the runs from an address on in which c and other do not have the very same bytes.
func (c content) differences(other content, from uint64) (extents []wire.Extent) {
	edges := []uint64{from, c.length, other.length}
	for _, p := range slices.Concat(c.pieces, other.pieces) {
		edges = append(edges, p.at, p.end())
	}
	slices.Sort(edges)
	edges = slices.Compact(edges[slices.Index(edges, from):])
	for i, at := range edges[:len(edges)-1] {
		ours, theirs := c.moved(at, at+1, 0), other.moved(at, at+1, 0)
		isSame := slices.EqualFunc(ours, theirs, func(a, b piece) bool { return a.serial == b.serial })
		switch {
		case isSame && at < min(c.length, other.length):
		case len(ours) > 0:
			extents = appendRun(extents, wire.Written, at, edges[i+1])
		default:
			extents = appendRun(extents, wire.Hole, at, edges[i+1])
		}
	}
	return extents
}

// compareMaps mostly compares an object with its namesake in a snapshot or clone, if there is one.
func (g *generator) compareMaps() wire.Kind {
	g.userObject()
	other := g.existing(wire.UserObject)
	if namesakes := g.find(func(k key, _ *object) bool { return k.id == g.Object && k != g.target() }); len(namesakes) > 0 && g.chance(80) {
		other = oneOf(g, namesakes...)
	}
	if g.chance(97) {
		g.Compared = &wire.Input{Partition: other.partition, ID: other.id}
	}
	g.Address = oneOf(g, 0, 0, g.offset(g.target()))
	g.allocate()
	return wire.UserObject
}
