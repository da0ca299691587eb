package store

import (
	"strings"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/schedule/qos"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd/wire"
)

// Lockers is what every command needs of the partitions' locker pages. It never changes once it is published.
type Lockers struct {
	// Users has an entry for each partition that only some may use.
	Users        map[attrdb.ID][]string
	Reservations map[qos.Class]qos.Reservation
	// Placements has an entry for each partition that chose one.
	Placements map[attrdb.ID]disk.Placement
}

// Lockers returns the lockers as of the last transaction, at no cost.
func (s *Store) Lockers() *Lockers { return s.lockers.Load() }

// Lockers returns the lockers with the transaction's own changes.
func (tx *Tx) Lockers() (*Lockers, error) {
	l := &Lockers{Users: map[attrdb.ID][]string{}, Reservations: map[qos.Class]qos.Reservation{}, Placements: map[attrdb.ID]disk.Placement{}}
	err := tx.s.db.PartitionPage(uint32(wire.LockerPage), func(partition attrdb.ID, number uint32, value []byte) {
		r, p := l.Reservations[qos.Class(partition)], l.Placements[partition]
		switch number {
		case wire.PartitionUsers.Number:
			l.Users[partition] = strings.Fields(string(value))
		case wire.PartitionShare.Number:
			r.Percent = int(wire.Uint(value))
		case wire.PartitionDeadline.Number:
			r.Until = time.UnixMilli(int64(wire.Uint(value[min(8, len(value)):])))
		case wire.PartitionPool.Number:
			p.Pool = string(value)
		case wire.PartitionStripeUnit.Number:
			p.StripeUnit = int64(wire.Uint(value))
		case wire.PartitionStripeCount.Number:
			p.StripeCount = int(wire.Uint(value))
		}
		if p != (disk.Placement{}) {
			l.Placements[partition] = p
		}
		if r.Percent > 0 {
			l.Reservations[qos.Class(partition)] = r
		}
	})
	return l, err
}

// guardSnapshots gives a partition's snapshots, and theirs, its new list of users or security method.
func (tx *Tx) guardSnapshots(partition Key, guard wire.Attr) error {
	ids, err := tx.derivedFrom(partition)
	if err != nil {
		return err
	}
	return each(ids, func(id attrdb.ID) error {
		if isSnapshot, err := tx.IsSnapshot(id); err != nil || !isSnapshot {
			return err
		}
		if err := tx.SetDeviceAttr(Key{Partition: id}, guard); err != nil {
			return err
		}
		return tx.guardSnapshots(Key{Partition: id}, guard)
	})
}

// Named lists the objects of a partition, or with partition 0 the partitions, on which an attribute has this value.
func (tx *Tx) Named(partition attrdb.ID, id wire.AttrID, name string) ([]attrdb.ID, error) {
	if partition == 0 {
		return tx.s.db.PartitionsWhere(dbAttr(id), []byte(name))
	}
	const most = 1 << 16
	scan := attrdb.NewRangeScan(attrdb.ValueRange{Partition: partition, Attr: dbAttr(id), Min: []byte(name), Max: []byte(name)})
	return scan.Step(tx.s.db, nil, most)
}
