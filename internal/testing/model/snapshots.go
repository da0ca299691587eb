package model

import (
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

var readOnly = fault{key: scsi.DataProtect, code: scsi.WriteProtected}

// lineage returns the kind of a partition, and its source or the zero key.
func (m *Model) lineage(partition wire.ID) (wire.PartitionKind, key) {
	o := m.objects[key{partition: partition}]
	if o == nil {
		return wire.Primary, key{}
	}
	return wire.PartitionKind(wire.Uint(o.attrs[wire.PartitionLineage])), key{partition: wire.ID(wire.Uint(o.attrs[wire.PartitionSource]))}
}

func (m *Model) isSnapshot(partition wire.ID) bool {
	kind, _ := m.lineage(partition)
	return kind == wire.Snapshot
}

func (c *Command) derives() bool {
	return c.Action == wire.CreateSnapshot || c.Action == wire.CreateClone
}

// changesPartition reports whether a snapshot must refuse the command, even if it would come to nothing.
func (c *Command) changesPartition() bool {
	switch c.Action {
	case wire.FormatOSD, wire.FlushOSD, wire.CreatePartition, wire.RemovePartition, wire.CreateSnapshot, wire.CreateClone,
		wire.DetachClone, wire.RefreshSnapshot, wire.RestorePartition:
		return false
	case wire.PerformSCSICommand, wire.PerformTaskFunction:
		return false
	case wire.FindByName: // which becomes a command that creates, if it does
		return false
	case wire.Read, wire.ReadMap, wire.GetAttributes, wire.SetAttributes, wire.GetMemberAttributes, wire.List, wire.ListCollection,
		wire.Locate, wire.ReadMapsAndCompare, wire.ListVersions, wire.ObjectStructureCheck, wire.Flush, wire.FlushCollection, wire.FlushPartition:
		return len(c.Set) > 0
	case wire.Query:
		return len(c.Set) > 0 || c.Address != 0
	case wire.Batch:
		return len(c.Set) > 0 || c.batchChanges()
	case wire.Records:
		return len(c.Set) > 0 || slices.ContainsFunc(c.Records, func(op wire.RecordOp) bool {
			return op.Code == wire.WriteRecords || op.Code == wire.ResetRecords
		})
	}
	return true
}

// refill makes the target a copy of another partition.
func (r *run) refill(from key) {
	isOwn := func(id wire.AttrID) bool {
		return id == wire.PartitionName || id.Page == wire.LineagePage || id.Page == wire.LockerPage
	}
	o := r.edit(r.target)
	maps.DeleteFunc(o.attrs, func(id wire.AttrID, _ []byte) bool { return !isOwn(id) })
	for id, value := range r.objects[from].attrs {
		if !isOwn(id) {
			o.attrs[id] = value
		}
	}
	o.report = r.objects[from].report
	for _, k := range r.members(r.target) {
		delete(r.objects, k)
	}
	for _, k := range r.members(from) {
		r.objects[r.target.sibling(k.id)] = r.objects[k]
		o := r.edit(r.target.sibling(k.id))
		o.tracked = nil
		for _, member := range r.objects[k].tracked {
			o.tracked = append(o.tracked, r.target.sibling(member.id))
		}
	}
	r.membersChanged(r.target)
	maps.DeleteFunc(r.listings, func(at listKey, _ listing) bool { return !r.is(at.container, r.before.objects[at.container].kind) })
	for _, k := range r.members(r.target) {
		r.listChanged(k)
	}
}

func (r *run) derive() {
	exists, source, kind := r.addresses(wire.Partition), r.target, wire.Clone
	if r.Action == wire.CreateSnapshot {
		kind = wire.Snapshot
	}
	if !r.add(wire.Partition, 1) || !exists {
		return
	}
	r.refill(source)
	o := r.edit(r.target)
	o.attrs[wire.PartitionLineage], o.attrs[wire.PartitionSource] = []byte{byte(kind)}, wire.UintValue(uint64(source.partition), 8)
	o.taken = r.choices.Time
	r.attributes()
}

// descends reports whether the target is a partition of one of these kinds, and still has a source, which it returns.
func (r *run) descends(kinds ...wire.PartitionKind) (key, bool) {
	kind, source := r.lineage(r.Partition)
	return source, r.addresses(wire.Partition) &&
		r.require(slices.Contains(kinds, kind) && (source != key{} || r.Action == wire.DetachClone), badField(wire.FieldPartition))
}

func (r *run) detachClone() {
	if _, ok := r.descends(wire.Clone); ok {
		maps.DeleteFunc(r.edit(r.target).attrs, func(id wire.AttrID, _ []byte) bool { return id.Page == wire.LineagePage })
		r.attributes()
	}
}

func (r *run) refresh() {
	if source, ok := r.descends(wire.Snapshot, wire.Clone); ok {
		r.refill(source)
		r.edit(r.target).taken = r.choices.Time
		r.attributes()
	}
}

func (r *run) restore() {
	if source, ok := r.descends(wire.Snapshot); ok && r.require(!r.isSnapshot(source.partition), readOnly) {
		snapshot := r.target
		r.target = source
		r.refill(snapshot)
		r.attributes()
	}
}

// orphan leaves the snapshots and clones of a partition with no source.
func (r *run) orphan(removed key) {
	for _, k := range r.members(key{}) {
		if _, source := r.lineage(k.partition); source == removed {
			delete(r.edit(k).attrs, wire.PartitionSource)
		}
	}
}

func (g *generator) derive() wire.Kind {
	g.Partition, g.Object = g.existing(wire.Partition).partition, g.newID()
	return wire.Partition
}

// derived mostly aims at a partition of the kind that the command takes, or makes one if there is none.
func (g *generator) derived() wire.Kind {
	wanted, maker := wire.Snapshot, wire.CreateSnapshot
	if g.Action == wire.DetachClone || g.Action == wire.RefreshSnapshot && g.chance(50) {
		wanted, maker = wire.Clone, wire.CreateClone
	}
	keys := slices.DeleteFunc(g.members(key{}), func(k key) bool {
		kind, _ := g.lineage(k.partition)
		return kind != wanted
	})
	switch {
	case g.chance(15):
		return g.aim(wire.Partition)
	case len(keys) == 0:
		g.Action = maker
		return g.derive()
	}
	g.Partition = oneOf(g, keys...).partition
	return wire.Partition
}
