package osdcmd

import (
	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// lockForSharing locks two partitions, with the data that they will share durable and their access times saved.
func (t *task) lockForSharing(a, b attrdb.ID) error {
	t.isChanging = true
	if err := t.store.SyncAllData(); err != nil { // most of the work, before any writer has to wait
		return err
	}
	claim := func(id attrdb.ID) store.Claim { return store.Claim{Key: store.Key{Partition: id}, Exclusive: id != 0} }
	if err := t.lock(claim(a), claim(b)); err != nil {
		return err
	}
	if err := t.store.SaveAccesses(); err != nil {
		return err
	}
	return t.store.SyncAllData()
}

// derive is CREATE SNAPSHOT and CREATE CLONE. The riding attributes are the new partition's.
func (t *task) derive() error {
	if t.Object != 0 && t.Object < wire.FirstID {
		return wire.BadField(wire.FieldObject, "%v is reserved: IDs start at %v, and 0 lets the device choose", t.Object, wire.FirstID)
	}
	if err := t.lockForSharing(t.key.Partition, attrdb.ID(t.Object)); err != nil {
		return err
	}
	kind := wire.Clone
	if t.Action == wire.CreateSnapshot {
		kind = wire.Snapshot
	}
	return t.change(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		source := t.subject
		t.subject = store.NewContainer(attrdb.Partition)
		return tx.Derive(t.subject, key(t.Object, 0), kind, source)
	})
}

// lineage returns that of the subject, if it is of a kind that the command takes.
func (t *task) lineage(tx *store.Tx) (store.Lineage, error) {
	if err := t.find(tx); err != nil {
		return store.Lineage{}, err
	}
	l, err := tx.Lineage(t.subject)
	switch {
	case err != nil:
	case t.Action == wire.DetachClone && l.Kind != wire.Clone:
		err = wire.BadField(wire.FieldPartition, "partition %v is no clone", t.Partition)
	case t.Action == wire.RestorePartition && l.Kind != wire.Snapshot:
		err = wire.BadField(wire.FieldPartition, "partition %v is no snapshot", t.Partition)
	case l.Kind == wire.Primary:
		err = wire.BadField(wire.FieldPartition, "partition %v is neither a snapshot nor a clone", t.Partition)
	case t.Action != wire.DetachClone && (l.Source == 0 || t.isHidden(l.Source)):
		err = wire.BadField(wire.FieldPartition, "the source of partition %v has been removed", t.Partition)
	}
	return l, err
}

func (t *task) detachClone() error {
	return t.change(func(tx *store.Tx) error {
		if _, err := t.lineage(tx); err != nil {
			return err
		}
		return tx.SetLineage(t.subject, store.Lineage{})
	})
}

// refill is REFRESH, which copies from the source, and RESTORE, which copies to it.
func (t *task) refill() error {
	var locked store.Lineage
	if err := t.store.View(func(tx *store.Tx) (err error) { locked, err = t.lineage(tx); return err }); err != nil {
		return err
	}
	if err := t.lockForSharing(t.key.Partition, locked.Source); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error {
		l, err := t.lineage(tx)
		if err == nil && l != locked {
			err = wire.BadField(wire.FieldPartition, "partition %v was replaced while the command waited", t.Partition)
		}
		if err != nil {
			return err
		}
		source, err := tx.Object(store.Key{Partition: l.Source})
		if err != nil {
			return err
		}
		if t.Action == wire.RefreshSnapshot {
			if err := tx.Refill(t.subject, source); err != nil {
				return err
			}
			return tx.SetLineage(t.subject, l)
		}
		if err := checkWritable(tx, l.Source); err != nil {
			return err
		}
		snapshot := t.subject
		t.subject = source
		return tx.Refill(source, snapshot)
	})
}

// changesPartition reports whether a transaction of the command would change what is in the CDB's partition.
func (t *task) changesPartition() bool {
	switch t.Action {
	case wire.CreatePartition, wire.RemovePartition, wire.CreateSnapshot, wire.CreateClone,
		wire.DetachClone, wire.RefreshSnapshot, wire.RestorePartition:
		return false
	}
	return t.key.Partition != 0
}

func checkWritable(tx *store.Tx, partition attrdb.ID) error {
	isSnapshot, err := tx.IsSnapshot(partition)
	if isSnapshot {
		return store.ErrReadOnly
	}
	return err
}
