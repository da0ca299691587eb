package osdcmd

import (
	"fmt"
	"math"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Once the device has administrators, nobody else may end up with a higher quota than before: not by
// setting it, and not by a command that brings other quotas along, as a restore, a clone and FORMAT do.

const noLimit = math.MaxUint64

func (t *task) mayRaiseQuotas() bool { return len(t.device.administrators) == 0 || t.isAdministrator() }

func isQuota(id wire.AttrID) bool {
	return id.Page == wire.RootQuotasPage || id.Page == wire.PartitionQuotasPage || id.Page == wire.UserQuotasPage
}

// limitOf decodes a quota.
func limitOf(value []byte) uint64 {
	isAllOnes := wire.Uint(value) == uint64(noLimit)>>(64-8*len(value))
	if len(value) == 0 || isAllOnes {
		return noLimit
	}
	return wire.Uint(value)
}

// quotaAt returns a quota of the root or a partition. Their pages, and a user object's, number them alike.
func quotaAt(tx *store.Tx, partition attrdb.ID, number uint32) (uint64, error) {
	id := wire.AttrID{Page: wire.PartitionQuotasPage, Number: number}
	if partition == 0 {
		id.Page = wire.RootQuotasPage
	}
	value, err := tx.AttrAt(store.Key{Partition: partition}, id)
	return limitOf(value), err
}

func deniedQuota(format string, args ...any) *wire.Error {
	return wire.Refuse(scsi.IllegalRequest, scsi.AccessDenied, "only an administrator may "+format, args...)
}

// checkQuota judges a new value for a quota. A user object's is free up to its partition's default.
func (t *task) checkQuota(tx *store.Tx, o *store.Object, a wire.Attr) error {
	if t.mayRaiseQuotas() || tx.IgnoresQuotas() {
		return nil
	}
	present, err := tx.Attr(o, a.ID)
	if err != nil {
		return err
	}
	ofPartition, err := quotaAt(tx, o.Partition, a.ID.Number)
	highest := max(limitOf(present), ofPartition)
	if err != nil || limitOf(a.Value) <= highest {
		return err
	}
	info, _ := a.ID.Info()
	e := deniedQuota("remove the quota %s or raise it above %d", info.Name, highest)
	e.Attrs = []wire.AttrID{a.ID}
	return e
}

// checkMayFormat keeps FORMAT from removing the root's quotas.
func (t *task) checkMayFormat(tx *store.Tx) error {
	if t.mayRaiseQuotas() {
		return nil
	}
	for _, id := range wire.RootQuotasPage.Fields() {
		limit, err := quotaAt(tx, 0, id.Number)
		if err != nil {
			return err
		}
		if limit != noLimit {
			return deniedQuota("format a device whose root has quotas")
		}
	}
	return nil
}

// ceiling is the highest that each quota of a partition may be after a copy. Nil means any.
type ceiling map[wire.AttrID]uint64

// lowestQuotas returns the ceiling that some partitions, or the root as 0, set together.
func (t *task) lowestQuotas(tx *store.Tx, partitions ...attrdb.ID) (ceiling, error) {
	if t.mayRaiseQuotas() {
		return nil, nil
	}
	lowest := ceiling{}
	for _, id := range wire.PartitionQuotasPage.Fields() {
		lowest[id] = noLimit
		for _, partition := range partitions {
			limit, err := quotaAt(tx, partition, id.Number)
			if err != nil {
				return nil, err
			}
			lowest[id] = min(lowest[id], limit)
		}
	}
	return lowest, nil
}

// checkFits refuses a copy of source that would grow a partition past the ceiling.
func (c ceiling) checkFits(partition, source *store.Object) error {
	objects := func(p *store.Object) uint64 { return p.Members + p.Collections }
	switch {
	case c == nil:
	case source.Used > max(partition.Used, c[wire.PartitionMaxUsed]):
		return fmt.Errorf("%w: the partition may hold %d bytes, and the copy has %d", store.ErrQuota, c[wire.PartitionMaxUsed], source.Used)
	case objects(source) > max(objects(partition), c[wire.PartitionMaxObjects]):
		return fmt.Errorf("%w: the partition may hold %d objects, and the copy has %d", store.ErrQuota, c[wire.PartitionMaxObjects], objects(source))
	}
	return nil
}

// impose lowers the quotas that a copy has brought along.
func (c ceiling) impose(tx *store.Tx, partition *store.Object) error {
	for id, highest := range c {
		copied, err := quotaAt(tx, partition.Partition, id.Number)
		if err == nil && copied > highest {
			info, _ := id.Info()
			err = tx.SetAttr(partition, wire.Attr{ID: id, Value: wire.UintValue(highest, info.Size)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// deriveWithinQuotas makes the subject a snapshot or clone. A clone is bound by the root's defaults, as any new
// partition is, and the clone of a snapshot by the present quotas of that snapshot's source.
func (t *task) deriveWithinQuotas(tx *store.Tx, wanted store.Key, kind wire.PartitionKind, source *store.Object, c *store.Copy) error {
	if kind == wire.Snapshot { // which cannot grow
		return tx.Derive(t.subject, wanted, kind, source, c)
	}
	lineage, err := tx.Lineage(source)
	if err != nil {
		return err
	}
	bounds := []attrdb.ID{0}
	if lineage.Kind == wire.Snapshot {
		bounds = append(bounds, lineage.Source)
	}
	return t.copyWithinQuotas(tx, bounds, source, func() error { return tx.Derive(t.subject, wanted, kind, source, c) })
}

// refillWithinQuotas makes the subject a copy of source, and keeps those of its quotas that are lower.
func (t *task) refillWithinQuotas(tx *store.Tx, source *store.Object, c *store.Copy) error {
	isSnapshot, err := tx.IsSnapshot(t.subject.Partition)
	if err != nil {
		return err
	}
	refill := func() error { return tx.Refill(t.subject, source, c) }
	if isSnapshot {
		return refill()
	}
	return t.copyWithinQuotas(tx, []attrdb.ID{t.subject.Partition}, source, refill)
}

// copyWithinQuotas has fill copy source to the subject, under the ceiling that the partitions in bounds set.
func (t *task) copyWithinQuotas(tx *store.Tx, bounds []attrdb.ID, source *store.Object, fill func() error) error {
	highest, err := t.lowestQuotas(tx, bounds...)
	if err != nil {
		return err
	}
	if err := highest.checkFits(t.subject, source); err != nil {
		return err
	}
	if err := fill(); err != nil {
		return err
	}
	return highest.impose(tx, t.subject)
}
