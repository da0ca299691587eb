package model

import (
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

// drop removes k, what is below it, and every mention of it.
func (r *run) drop(k key) {
	for _, other := range r.members(key{partition: k.partition}) {
		if slices.Contains(r.members(other), k) {
			r.membersChanged(other)
		}
		o := r.edit(other)
		o.tracked = slices.DeleteFunc(slices.Clone(o.tracked), func(member key) bool { return member == k })
		maps.DeleteFunc(o.attrs, func(id wire.AttrID, value []byte) bool {
			return id.Page == wire.UserCollectionsPage && wire.ID(wire.Uint(value)) == k.id
		})
	}
	maps.DeleteFunc(r.objects, func(other key, _ *object) bool { return other == k || other.parent() == k })
	maps.DeleteFunc(r.listings, func(l listKey, _ listing) bool { return r.objects[l.container] == nil })
	r.orphan(k)
	r.membersChanged(k.parent())
}

func (r *run) removeKind(kind wire.Kind) {
	if r.addresses(kind) {
		r.require(len(r.members(r.target)) == 0 || r.Options&wire.RemoveNonEmpty != 0, notEmpty)
		r.attributes()
		r.drop(r.target)
	}
}

func (r *run) remove()           { r.removeKind(wire.UserObject) }
func (r *run) removeCollection() { r.removeKind(wire.Collection) }

func (r *run) removePartition() {
	r.require(r.Options&7 <= wire.RemoveNonEmpty, badField(wire.FieldOptions))
	r.removeKind(wire.Partition)
}

func (g *generator) removeCollection() wire.Kind {
	g.Options = oneOf(g, 0, wire.RemoveNonEmpty)
	return g.aim(wire.Collection)
}

func (g *generator) removePartition() wire.Kind {
	g.Options = oneOf(g, 0, 0, wire.RemoveNonEmpty, wire.RemoveNonEmpty, 2)
	return g.aim(wire.Partition)
}
