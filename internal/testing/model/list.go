package model

import (
	"cmp"
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
)

type listKey struct {
	container key
	of        wire.Kind
}

// listing is where a list can be continued.
type listing struct {
	id      uint32
	next    wire.ID
	changed bool
}

func (k key) listedAs() wire.ID { return cmp.Or(k.id, k.partition) }

// membersChanged notes that an object has joined or left a container.
func (r *run) membersChanged(container key) {
	r.touch(container, modified)
	r.listChanged(container)
}

func (r *run) listChanged(container key) {
	for k, l := range r.listings {
		if k.container == container {
			l.changed = true
			r.listings[k] = l
		}
	}
}

// forMembers reports whether an entry for this page goes to members of this kind, not to their container.
func forMembers(page wire.Page, kind wire.Kind) bool {
	return page != wire.CurrentCommandPage && page.Suits(kind)
}

func split[T any](all []T, isMembers func(T) bool) (own, members []T) {
	for _, entry := range all {
		if isMembers(entry) {
			members = append(members, entry)
		} else {
			own = append(own, entry)
		}
	}
	return own, members
}

func (r *run) splitGets(kind wire.Kind) (own, members []wire.AttrID) {
	return split(r.Get, func(id wire.AttrID) bool { return forMembers(id.Page, kind) })
}

func (r *run) list() {
	if r.Partition == 0 {
		r.listMembers(wire.Root, wire.Partition)
	} else {
		r.listMembers(wire.Partition, wire.UserObject)
	}
}

func (r *run) listCollection() {
	if r.Object == 0 {
		r.listMembers(wire.Partition, wire.Collection)
	} else {
		r.listMembers(wire.Collection, wire.UserObject)
	}
}

func (r *run) listMembers(container, of wire.Kind) {
	const sortOrder, changedBit = 0x0F, 0x02
	r.require(r.Options&sortOrder == 0, badField(wire.FieldOptions))
	if !r.addresses(container) {
		return
	}
	format := map[wire.Kind]uint64{wire.Partition: 0x01, wire.Collection: 0x11, wire.UserObject: 0x21}[of]
	own, describe := r.Get, func(k key) pattern { return number(uint64(k.listedAs()), 8) }
	if r.Options&wire.ListAttr != 0 {
		r.require(r.Format == 0 || r.Format == wire.FormatLists, badField(wire.FieldOptions))
		var gets []wire.AttrID
		own, gets = r.splitGets(of)
		format, describe = format+1, func(k key) pattern { return r.objectEntry(k, gets) }
	}
	at := listKey{r.target, of}
	state := listing{id: r.choices.ListID, changed: r.ListID != 0 && r.listings[at].changed}
	var body pattern
	length := uint64(wire.ListingHeaderLen)
	for _, k := range r.membersOfKind(r.target, of) {
		if k.listedAs() < wire.ID(r.Address) {
			continue
		}
		descriptor := describe(k)
		if length += descriptor.len(); length <= min(r.Length, uint64(r.InLen)) {
			body.join(descriptor)
		} else if state.next == 0 {
			state.next = k.listedAs()
		}
	}
	if format <<= 2; state.changed {
		format |= changedBit
	}
	listID := number(0, 4)
	if state.next != 0 {
		listID = between(0, math.MaxUint32, 4)
	}
	r.data = joined(number(length-8, 8), number(uint64(state.next), 8), listID, number(format, 4), body).cut(r.Length)
	if delete(r.listings, at); state.next != 0 && state.id != 0 {
		r.listings[at] = state
	}
	r.accesses = append(r.accesses, accessed)
	r.set(r.target, r.Set)
	r.retrieve(own)
}

// listFrom fills in a list command for a kind of container, which it returns.
// Mostly it asks for the next part of a list that has been started.
func (g *generator) listFrom(container, of wire.Kind) wire.Kind {
	g.allocate()
	if g.chance(50) {
		g.Options, g.memberKind = wire.ListAttr, of
	}
	if g.chance(2) {
		g.Options |= 1
	}
	if l, ok := g.listings[listKey{g.target(), of}]; ok && g.chance(85) {
		g.Address, g.ListID = uint64(l.next), l.id
	} else if g.chance(20) {
		g.Address = uint64(g.newID())
	}
	return container
}

// unfinished aims at the container of a list that can be continued, if there is one.
func (g *generator) unfinished(container wire.Kind) {
	g.aim(container)
	for _, k := range slices.Backward(g.all()) {
		if _, ok := g.listings[listKey{k, wire.UserObject}]; ok && g.is(k, container) && g.chance(60) {
			g.Partition, g.Object = k.partition, k.id
		}
	}
}

func (g *generator) list() wire.Kind {
	if g.chance(75) {
		g.unfinished(wire.Partition)
	}
	if g.Partition == 0 {
		return g.listFrom(wire.Root, wire.Partition)
	}
	return g.listFrom(wire.Partition, wire.UserObject)
}

func (g *generator) listCollection() wire.Kind {
	if g.aim(wire.Partition); g.chance(70) {
		g.unfinished(wire.Collection)
	}
	if g.Object == 0 {
		return g.listFrom(wire.Partition, wire.Collection)
	}
	return g.listFrom(wire.Collection, wire.UserObject)
}
