package osdcmd

import (
	"errors"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// copyPartition copies source for a command that will put the copy in the place of destination, or of
// a new partition if that is 0. Meanwhile both can be read. Afterwards destination is locked. check comes before the work.
func (t *task) copyPartition(source, destination attrdb.ID, check func(*store.Tx) error) (*store.Copy, error) {
	t.isChanging = true
	if err := t.store.SyncAllData(); err != nil { // most of the work, before any writer has to wait
		return nil, err
	}
	steady := func(id attrdb.ID) store.Claim { return store.Claim{Key: store.Key{Partition: id}, Steady: true} }
	if err := t.lock(steady(source), steady(destination)); err != nil {
		return nil, err
	}
	if err := t.store.View(check); err != nil {
		return nil, err
	}
	if err := errors.Join(t.store.SaveAccesses(), t.store.SyncAllData()); err != nil {
		return nil, err
	}
	c, err := t.store.CopyPartition(t.ctx, source)
	if err != nil || destination == 0 {
		return c, err
	}
	if err := t.locks.Exclude(t.ctx, destination); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// derive is CREATE SNAPSHOT and CREATE CLONE. Its get and set lists are the new partition's.
func (t *task) derive() error {
	if t.Object != 0 && t.Object < wire.FirstID {
		return wire.BadField(wire.FieldObject, "%v is reserved: IDs start at %v, and 0 lets the device choose", t.Object, wire.FirstID)
	}
	kind, wanted := wire.Clone, key(t.Object, 0)
	if t.Action == wire.CreateSnapshot {
		kind = wire.Snapshot
	}
	check := func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		if err := tx.CheckMayDerive(kind, t.subject); err != nil || t.Object == 0 {
			return err
		}
		return tx.CheckFree(wanted)
	}
	c, err := t.copyPartition(t.key.Partition, wanted.Partition, check)
	if err != nil {
		return err
	}
	defer c.Close()
	return t.change(func(tx *store.Tx) error {
		if err := check(tx); err != nil {
			return err
		}
		source := t.subject
		t.subject = store.NewContainer(attrdb.Partition)
		return t.deriveWithinQuotas(tx, wanted, kind, source, c)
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
	from, to := locked.Source, t.key.Partition
	if t.Action == wire.RestorePartition {
		from, to = to, from
	}
	check := func(tx *store.Tx) error {
		l, err := t.lineage(tx)
		if err == nil && l != locked {
			err = wire.BadField(wire.FieldPartition, "partition %v was replaced while the command waited", t.Partition)
		}
		if err != nil || t.Action == wire.RefreshSnapshot {
			return err
		}
		return checkWritable(tx, to)
	}
	c, err := t.copyPartition(from, to, check)
	if err != nil {
		return err
	}
	defer c.Close()
	return t.change(func(tx *store.Tx) error {
		if err := check(tx); err != nil {
			return err
		}
		source, err := tx.Object(store.Key{Partition: from})
		if err == nil {
			t.subject, err = tx.Object(store.Key{Partition: to})
		}
		if err == nil {
			err = t.refillWithinQuotas(tx, source, c)
		}
		if err != nil || t.Action == wire.RestorePartition {
			return err
		}
		return tx.SetLineage(t.subject, locked)
	})
}

func checkWritable(tx *store.Tx, partition attrdb.ID) error {
	isSnapshot, err := tx.IsSnapshot(partition)
	if isSnapshot {
		return store.ErrReadOnly
	}
	return err
}
