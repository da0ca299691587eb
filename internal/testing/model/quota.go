package model

import (
	"cmp"
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
)

const maxObjectLength = 8 << 40

func isQuota(id wire.AttrID) bool {
	return id.Page == wire.UserQuotasPage || id.Page == wire.PartitionQuotasPage || id.Page == wire.RootQuotasPage
}

func (o *object) quota(id wire.AttrID) uint64 {
	if value, ok := o.attrs[id]; ok {
		return wire.Uint(value)
	}
	return math.MaxUint64
}

// inherit gives a new object the quotas that its parent has for it.
func (o *object) inherit(parent *object) {
	for id, value := range parent.attrs {
		switch {
		case o.kind == wire.UserObject && id == wire.PartitionMaxLength:
			o.attrs[wire.UserMaxLength] = value
		case o.kind == wire.Partition && isQuota(id) && id != wire.RootMaxPartitions:
			o.attrs[wire.AttrID{Page: wire.PartitionQuotasPage, Number: id.Number}] = value
		}
	}
}

// pieces returns all the data that counts toward the object's used capacity.
func (o *object) pieces() []piece {
	pieces := slices.Clone(o.data.pieces)
	for _, v := range o.versions {
		pieces = append(pieces, v.replaced...)
	}
	for _, r := range o.records {
		pieces = append(pieces, r.data)
	}
	return pieces
}

// used returns the used capacity of k. The root's counts shared bytes once.
func (m *Model) used(k key) uint64 {
	n := m.charged(k)
	if k != (key{}) {
		return n
	}
	var pieces []piece
	for _, o := range m.objects {
		pieces = append(pieces, o.pieces()...)
	}
	slices.SortFunc(pieces, func(a, b piece) int { return cmp.Compare(a.serial, b.serial) })
	var seen uint64
	for _, p := range pieces {
		end := p.serial + uint64(len(p.bytes))
		n -= min(max(seen, p.serial), end) - p.serial
		seen = max(seen, end)
	}
	return n
}

// charged returns the bytes of k and all that is below it, however many share them.
func (m *Model) charged(k key) (n uint64) {
	for other, o := range m.objects {
		if other != k && other.parent() != k && k != (key{}) {
			continue
		}
		for _, p := range o.pieces() {
			n += uint64(len(p.bytes))
		}
		for id, value := range o.attrs {
			if id.Page.IsApplication() || id.Page == wire.NamedValuesPage {
				n += uint64(len(value))
			}
		}
	}
	return n
}

// limit refuses growth past a quota.
func (r *run) limit(before, after, quota uint64) {
	r.require(after <= before || after <= quota, overQuota)
}

// store gives an object new content, in which some pieces have been replaced.
func (r *run) store(k key, data content, replaced []piece) {
	r.storePart(k, data, replaced)
	r.trimToLimit(k)
}

// storePart is store for one of several ranges. It keeps the object within its maximum length.
func (r *run) storePart(k key, data content, replaced []piece) {
	r.change(k, func(o *object) {
		r.limit(o.data.length, data.length, min(o.quota(wire.UserMaxLength), maxObjectLength))
		o.data = data
		r.commit(k, o, replaced)
	})
	r.touch(k, modified)
}

// change is one step of a command, which must keep within the quotas by itself.
func (r *run) change(k key, step func(*object)) {
	o, partition := r.edit(k), key{partition: k.partition}
	used, links := r.used(partition), uint64(len(o.links()))
	step(o)
	if r.used(partition) > used {
		r.require(r.used(key{}) <= r.capacity && r.used(partition) <= r.objects[partition].quota(wire.PartitionMaxUsed), overQuota)
	}
	r.limit(links, uint64(len(o.links())), r.objects[partition].quota(wire.PartitionMaxLinks))
}

// checkCount refuses new objects for which the root or a partition has no room.
func (r *run) checkCount(container key) {
	o := r.objects[container]
	r.require(uint64(len(r.members(container))) <= min(o.quota(wire.RootMaxPartitions), o.quota(wire.PartitionMaxObjects)), overQuota)
}
