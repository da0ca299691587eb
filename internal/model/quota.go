package model

import (
	"math"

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

// used returns the used capacity of k with all that is below it.
func (m *Model) used(k key) (n uint64) {
	for other, o := range m.objects {
		if other != k && other.parent() != k && k != (key{}) {
			continue
		}
		n += o.data.written()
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

// store gives an object new content, within its maximum length.
func (r *run) store(k key, data content) {
	r.change(k, func(o *object) {
		r.limit(o.data.length, data.length, min(o.quota(wire.UserMaxLength), maxObjectLength))
		o.data = data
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
