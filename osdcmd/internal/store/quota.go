package store

import (
	"fmt"
	"math"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// Quotas are the limits on an object's quotas page. Those that are not set are all ones.
type Quotas struct {
	Length, Used, Objects, Links, Partitions uint64
}

var noQuotas = Quotas{math.MaxUint64, math.MaxUint64, math.MaxUint64, math.MaxUint64, math.MaxUint64}

func quotasPage(o *Object) uint32 {
	switch o.Kind {
	case attrdb.Root:
		return uint32(wire.RootQuotasPage)
	case attrdb.Partition:
		return uint32(wire.PartitionQuotasPage)
	}
	return uint32(wire.UserQuotasPage)
}

func (tx *Tx) quotas(o *Object) (*Quotas, error) {
	if o.quotas != nil {
		return o.quotas, nil
	}
	q := noQuotas
	err := tx.s.db.Attrs(o.Key, quotasPage(o), quotasPage(o), func(id attrdb.AttrID, value []byte) error {
		switch limit := wire.Uint(value); id.Number { // the three pages number them alike
		case wire.RootMaxLength.Number:
			q.Length = limit
		case wire.RootMaxUsed.Number:
			q.Used = limit
		case wire.RootMaxObjects.Number:
			q.Objects = limit
		case wire.RootMaxLinks.Number:
			q.Links = limit
		case wire.RootMaxPartitions.Number:
			q.Partitions = limit
		}
		return nil
	})
	if err == nil {
		o.quotas = &q
	}
	return o.quotas, err
}

// inheritQuotas gives a new object the defaults of the root or partition that it is in.
func (tx *Tx) inheritQuotas(o, parent *Object) error {
	q, err := tx.quotas(parent)
	if err != nil {
		return err
	}
	o.quotas = &noQuotas
	if *q == noQuotas || o.Kind.IsCollection() {
		return nil
	}
	o.quotas = nil
	for _, id := range wire.Page(quotasPage(o)).Fields() {
		value, err := tx.s.db.Attr(parent.Key, attrdb.AttrID{Page: quotasPage(parent), Number: id.Number})
		if err == nil {
			err = tx.s.db.SetAttr(o.Key, dbAttr(id), value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Used returns the bytes used on the whole device, where those that are shared count once.
func (tx *Tx) Used() uint64 { return tx.s.state.used - tx.s.state.device.Shared }

// Capacity returns the size of the device.
func (tx *Tx) Capacity() (uint64, error) {
	if capacity := tx.s.state.device.Capacity; capacity != 0 {
		return capacity, nil
	}
	return tx.s.fs.Capacity()
}

// CheckRoom fails unless a partition, and the device, can take this many more bytes.
func (tx *Tx) CheckRoom(partition *Object, bytes uint64) error {
	if capacity := tx.s.state.device.Capacity; capacity != 0 && tx.Used()+bytes > capacity {
		return fmt.Errorf("%w: the device holds %d bytes and has %d in use", ErrQuota, capacity, tx.Used())
	}
	if partition.Kind == attrdb.Root {
		return nil
	}
	q, err := tx.quotas(partition)
	if err == nil && partition.Used+bytes > q.Used {
		return fmt.Errorf("%w: the partition may hold %d bytes and has %d in use", ErrQuota, q.Used, partition.Used)
	}
	return err
}

// charge counts a change in the bytes that o uses.
func (tx *Tx) charge(o *Object, change int64) error {
	if change == 0 {
		return nil
	}
	partition, err := tx.Object(Key{Partition: o.Partition})
	needsRoom := change > 0 && !tx.ignoresQuotas
	if err == nil && needsRoom {
		err = tx.CheckRoom(partition, uint64(change))
	}
	if err != nil {
		return err
	}
	tx.touch(o)
	o.Used += uint64(change)
	if partition != o {
		tx.touch(partition)
		partition.Used += uint64(change)
	}
	tx.s.state.used += uint64(change)
	tx.UsedChange += change
	return nil
}

// grow makes o at least this long.
func (tx *Tx) grow(o *Object, length uint64) error {
	if length <= o.Length {
		return nil
	}
	q, err := tx.quotas(o)
	if err != nil {
		return err
	}
	if limit := min(q.Length, MaxObjectLen); length > limit {
		return fmt.Errorf("%w: the object may be %d bytes long, not %d", ErrQuota, limit, length)
	}
	tx.touch(o)
	o.Length = length
	return nil
}
