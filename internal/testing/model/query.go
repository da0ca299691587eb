package model

import (
	"bytes"
	"maps"
	"slices"
	"unicode/utf8"

	"osdtarget/osdcmd/wire"
)

func (r *run) query() {
	r.require(r.Query != nil, badField(wire.FieldContinuation))
	r.require(r.Address != 0 || !r.immediate(), badField(wire.FieldOptions))
	r.require(r.Address == 0 || r.Length == 0, badField(wire.FieldLength))
	if r.Query == nil {
		r.Query = &wire.QueryList{}
	}
	for _, c := range r.Query.Criteria {
		r.require(c.Empty || forMembers(c.ID.Page, wire.UserObject) && !c.ID.IsWildcard(), badAttr(c.ID))
	}
	container := wire.Collection
	if r.Object == 0 {
		container = wire.Partition
	}
	if !r.addresses(container) {
		return
	}
	candidates := r.membersOfKind(r.target, wire.UserObject)
	matches := slices.DeleteFunc(slices.Clone(candidates), func(k key) bool { return !r.matches(k) })
	if r.Address == 0 {
		r.data = joined(number(uint64(4+8*len(matches)), 8), number(0x21<<2, 4))
		for _, k := range matches {
			r.data.join(number(uint64(k.id), 8))
		}
		r.data = r.data.cut(r.Length)
		r.attributes()
		return
	}
	into := r.target.sibling(wire.ID(r.Address))
	if !r.require(r.is(into, wire.Collection) && r.objects[into].tracking, badField(wire.FieldAddress)) {
		return
	}
	if r.immediate() {
		r.attributes()
	}
	r.track(len(candidates), func() {
		r.edit(into).tracked = matches
		r.membersChanged(into)
	}, into, r.target)
	if !r.immediate() {
		r.attributes()
	}
}

// matches compares a timestamp by the start of its span. That is exact, because
// spans do not overlap and generated bounds never fall inside one.
func (r *run) matches(k key) bool {
	all := r.source(k, wire.AllPages)
	met := 0
	for _, c := range r.Query.Criteria {
		if c.Empty || meets(c, all.lookup(c.ID).bytes) {
			met++
		}
	}
	return met == len(r.Query.Criteria) || met > 0 && !r.Query.All
}

// patterns are the globs that the generator uses, each with what it means.
var patterns = map[string]func(value []byte) bool{
	"*":   func([]byte) bool { return true },
	"?":   func(value []byte) bool { return utf8.RuneCount(value) == 1 },
	"*a*": func(value []byte) bool { return bytes.Contains(value, []byte("a")) },
}

func meets(c wire.Criterion, value []byte) bool {
	if len(value) == 0 {
		return c.Test == wire.Absent
	}
	within := bytes.Compare(value, c.Min) >= 0 && (len(c.Max) == 0 || bytes.Compare(value, c.Max) <= 0)
	switch c.Test {
	case wire.Outside:
		return !within
	case wire.Matching:
		return within && patterns[c.Pattern](value)
	}
	return within && c.Test == wire.Within
}

func (g *generator) query() wire.Kind {
	kind := g.aim(oneOf(g, wire.Partition, wire.Collection))
	if g.chance(30) {
		g.Address = uint64(g.collection(func(o *object) bool { return o.tracking }))
	}
	if g.Address == 0 || g.chance(4) {
		g.allocate()
	}
	if g.Address != 0 && g.chance(50) || g.chance(2) {
		g.Options = wire.Immediate
	}
	if g.chance(98) {
		g.Query = &wire.QueryList{All: g.chance(50)}
		for range oneOf(g, 0, 1, 1, 1, 2, 2, 3) {
			g.Query.Criteria = append(g.Query.Criteria, g.criterion())
		}
	}
	return kind
}

// criterion mostly takes its bounds from a value that an object of the partition has.
func (g *generator) criterion() wire.Criterion {
	objects := g.membersOfKind(key{partition: g.Partition}, wire.UserObject)
	switch {
	case g.chance(4):
		return wire.Criterion{Empty: true}
	case g.chance(3):
		return wire.Criterion{ID: oneOf(g, wire.PartitionUsed, wire.CurrentObject, wire.AttrID{Page: wire.ApplicationPages, Number: wire.AllNumbers})}
	case g.chance(25) || len(objects) == 0:
		c := wire.Criterion{ID: g.storedID(wire.UserObject), Min: g.shortValue(), Max: g.shortValue()}
		c.Test = oneOf(g, wire.Within, wire.Outside, wire.Absent, wire.Matching)
		if c.Test == wire.Matching {
			c.Pattern = oneOf(g, slices.Sorted(maps.Keys(patterns))...)
		}
		return c
	}
	k := oneOf(g, objects...)
	all := g.defined(k, Span{})
	ids := slices.SortedFunc(maps.Keys(g.objects[k].attrs), wire.AttrID.Compare)
	if len(ids) == 0 || g.chance(40) {
		ids = append(slices.SortedFunc(maps.Keys(all), wire.AttrID.Compare), wire.UserCounter)
	}
	id := oneOf(g, ids...)
	value := all.lookup(id).cut(100)
	least, most := value.bytes, value.bytes
	if len(value.loose) > 0 {
		most = value.loose[0].most
	}
	return wire.Criterion{ID: id, Min: oneOf(g, least, least, nil), Max: oneOf(g, most, most, nil), Test: oneOf(g, wire.Within, wire.Within, wire.Outside, wire.Absent)}
}
