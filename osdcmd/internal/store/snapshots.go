package store

import (
	"errors"
	"fmt"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// MaxDerived is the most snapshots, and the most clones, of one partition.
const MaxDerived = 1024

// Lineage is where a partition's contents came from.
type Lineage struct {
	Kind wire.PartitionKind
	// Source is 0 for a primary partition, and once the source has been removed.
	Source attrdb.ID
}

// Lineage returns that of a partition.
func (tx *Tx) Lineage(partition *Object) (Lineage, error) {
	if partition.lineage == nil {
		kind, kindErr := tx.Attr(partition, wire.PartitionLineage)
		source, sourceErr := tx.Attr(partition, wire.PartitionSource)
		if err := errors.Join(kindErr, sourceErr); err != nil {
			return Lineage{}, err
		}
		partition.lineage = &Lineage{wire.PartitionKind(wire.Uint(kind)), attrdb.ID(wire.Uint(source))}
	}
	return *partition.lineage, nil
}

// IsSnapshot reports whether there is a snapshot with this ID.
func (tx *Tx) IsSnapshot(id attrdb.ID) (bool, error) {
	partition, err := tx.Object(Key{Partition: id})
	if err != nil {
		if errors.Is(err, ErrNoPartition) {
			err = nil
		}
		return false, err
	}
	lineage, err := tx.Lineage(partition)
	return lineage.Kind == wire.Snapshot, err
}

// SetLineage makes a partition a snapshot or clone taken now, or with the zero Lineage a primary one.
func (tx *Tx) SetLineage(partition *Object, l Lineage) error {
	attrs := []wire.Attr{{ID: wire.PartitionLineage}, {ID: wire.PartitionSource}, {ID: wire.PartitionTaken}}
	if l.Kind != wire.Primary {
		attrs[0].Value, attrs[1].Value = wire.UintValue(uint64(l.Kind), 1), wire.UintValue(uint64(l.Source), 8)
		attrs[2].Value = wire.UintValue(uint64(tx.Now), 6)
	}
	tx.touch(partition)
	partition.lineage = nil
	return each(attrs, func(a wire.Attr) error { return tx.SetDeviceAttr(partition.Key, a) })
}

func (tx *Tx) derivedFrom(source Key) ([]attrdb.ID, error) {
	return tx.s.db.PartitionsWhere(dbAttr(wire.PartitionSource), wire.UintValue(uint64(source.Partition), 8))
}

// CheckMayDerive fails if source has as many snapshots, or clones, as it may.
func (tx *Tx) CheckMayDerive(kind wire.PartitionKind, source *Object) error {
	siblings, err := tx.derivedFrom(source.Key)
	if err != nil {
		return err
	}
	count := 0
	for _, id := range siblings {
		isSnapshot, err := tx.IsSnapshot(id)
		if err != nil {
			return err
		}
		if isSnapshot == (kind == wire.Snapshot) {
			count++
		}
	}
	if count >= MaxDerived {
		return fmt.Errorf("%w: a partition may have %d snapshots and as many clones", ErrQuota, MaxDerived)
	}
	return nil
}

// Derive stores a new partition, under key or an ID of the device's choice, as a snapshot or clone made from a copy of source.
func (tx *Tx) Derive(partition *Object, key Key, kind wire.PartitionKind, source *Object, c *Copy) error {
	if err := tx.Create(partition, key); err != nil {
		return err
	}
	users, err := tx.Attr(source, wire.PartitionUsers)
	if err == nil {
		err = tx.SetDeviceAttr(partition.Key, wire.Attr{ID: wire.PartitionUsers, Value: users})
	}
	if policy := tx.s.Policy(); err == nil && policy.HasKeys() {
		err = tx.setMethod(partition.Key, max(policy.ForNew, policy.Of(source.Partition).Method))
	}
	if err != nil {
		return err
	}
	if err := tx.Refill(partition, source, c); err != nil {
		return err
	}
	return tx.SetLineage(partition, Lineage{kind, source.Partition})
}

// ownAttrs are the attributes that say which partition this is, and so are not copied.
var ownAttrs = []wire.AttrID{
	wire.PartitionName, wire.PartitionLineage, wire.PartitionSource, wire.PartitionTaken,
	wire.PartitionUsers, wire.PartitionShare, wire.PartitionDeadline,
}

// Refill replaces a partition's contents and attributes by a copy of source, whose data it then shares.
// The caller holds the partition's exclusive lock, and has kept source steady since before the copy.
func (tx *Tx) Refill(partition, source *Object, c *Copy) (err error) {
	s := tx.s
	ids := ownAttrs
	if s.Policy().HasKeys() {
		ids = slices.Concat(ownAttrs, ownPolicy)
	}
	own := make([]wire.Attr, len(ids))
	for i, id := range ids {
		own[i].ID = id
		if own[i].Value, err = tx.Attr(partition, id); err != nil {
			return err
		}
	}
	tx.touch(partition)
	if err := errors.Join(tx.unshelve(partition), tx.shelve(partition, c)); err != nil {
		return err
	}
	s.stamps.renewPartition(partition.Partition)
	partition.isNew = false // the copy has a row for it
	s.state.freeAheadIn = 0
	if err := s.db.SetGenerations(partition.Partition, tx.firstGeneration()); err != nil {
		return err
	}
	change := int64(source.Used - partition.Used)
	s.state.used, tx.UsedChange = s.state.used+uint64(change), tx.UsedChange+change
	partition.Used, partition.Members, partition.Collections = source.Used, source.Members, source.Collections
	partition.quotas = nil
	partition.Generation++
	tx.stamp(&partition.Modified)
	return each(own, func(a wire.Attr) error { return tx.SetDeviceAttr(partition.Key, a) })
}

// orphan comes before a partition goes. Its snapshots and clones stay, with no source.
func (tx *Tx) orphan(source *Object) error {
	ids, err := tx.derivedFrom(source.Key)
	if err != nil {
		return err
	}
	return each(ids, func(id attrdb.ID) error {
		return tx.SetDeviceAttr(Key{Partition: id}, wire.Attr{ID: wire.PartitionSource})
	})
}
