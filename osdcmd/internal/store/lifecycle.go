package store

import (
	"errors"
	"fmt"

	"osdtarget/attrdb"
	"osdtarget/internal/extent"
)

// How many IDs one sync of the device record reserves. A crash skips what is left of them.
const (
	objectReservation    = 1 << 20
	partitionReservation = 1 << 8
)

// Format removes everything and returns the new root.
func (tx *Tx) Format(capacity uint64) (*Object, error) {
	s := tx.s
	root := &Object{Object: attrdb.Object{Kind: attrdb.Root}}
	tx.forgetCached()
	tx.add(root)
	tx.UsedChange, s.state.used = -int64(s.state.used), 0
	if err := s.db.ExpectMany(); err != nil {
		return nil, err
	}
	if err := s.db.DeleteAll(); err != nil {
		return nil, err
	}
	device := s.state.device
	device.Capacity = capacity
	return root, tx.setDevice(device)
}

// forgetCached comes before a removal of many objects. Those already changed in
// this transaction are still stored at its end.
func (tx *Tx) forgetCached() {
	tx.madeWaste = true
	tx.s.state.sizes++
	tx.s.cache.dropAll()
	clear(tx.s.containers)
}

// add makes o a new object of the transaction.
func (tx *Tx) add(o *Object) {
	o.isNew = true
	o.Times = attrdb.Times{Created: tx.Now, AttrsAccessed: tx.Now, AttrsModified: tx.Now, Accessed: tx.Now, Modified: tx.Now}
	if o.Kind != attrdb.UserObject {
		// Starting from the time tells a listing of it from one of an earlier holder of its ID.
		o.Generation = uint64(uint32(tx.Now) << 8)
		tx.s.containers[o.Key] = o
	}
	tx.touch(o)
}

// countMembers notes that objects came to or left a container.
func (tx *Tx) countMembers(container *Object, kind attrdb.Kind, change int) {
	tx.touch(container)
	if kind.IsCollection() {
		container.Collections += uint64(change)
	} else {
		container.Members += uint64(change)
	}
	container.Generation++
	tx.stamp(&container.Modified)
}

// parent returns the root or partition that holds, or would hold, an object of this kind.
func (tx *Tx) parent(kind attrdb.Kind, key Key) (*Object, error) {
	if kind == attrdb.Partition {
		return tx.Object(Key{})
	}
	if key.Partition == 0 {
		return nil, tx.missing(key)
	}
	return tx.Object(Key{Partition: key.Partition})
}

// admit counts new objects in their parent, if its quota allows.
func (tx *Tx) admit(parent *Object, kind attrdb.Kind, count int) error {
	q, err := tx.quotas(parent)
	if err != nil {
		return err
	}
	after := parent.Members + parent.Collections + uint64(count)
	if kind == attrdb.Partition && after > q.Partitions {
		return fmt.Errorf("%w: the device may hold %d partitions", ErrQuota, q.Partitions)
	}
	if kind != attrdb.Partition && after > q.Objects {
		return fmt.Errorf("%w: the partition may hold %d objects", ErrQuota, q.Objects)
	}
	tx.countMembers(parent, kind, count)
	return nil
}

// NewContainer returns a partition or collection for [Tx.Create].
func NewContainer(kind attrdb.Kind) *Object { return &Object{Object: attrdb.Object{Kind: kind}} }

// Create stores a new object under key. Where key has 0 for the object's own ID, it chooses one.
func (tx *Tx) Create(o *Object, key Key) error {
	parent, err := tx.parent(o.Kind, key)
	if err != nil {
		return err
	}
	switch {
	case key.Partition == 0:
		key.Partition, err = tx.choosePartition()
	case key.ID == 0 && o.Kind != attrdb.Partition:
		key.ID, err = tx.chooseObjects(key.Partition, 1)
	default:
		err = tx.CheckFree(key)
	}
	if err != nil {
		return err
	}
	if err := tx.admit(parent, o.Kind, 1); err != nil {
		return err
	}
	o.Key = key
	tx.add(o)
	return tx.inheritQuotas(o, parent)
}

// CheckFree fails with [ErrExists] if there is an object under key.
func (tx *Tx) CheckFree(key Key) error {
	_, found, err := tx.s.db.Object(key)
	if found && key.ID == 0 {
		return fmt.Errorf("%w: partition %#x exists", ErrExists, uint64(key.Partition))
	}
	if found {
		return fmt.Errorf("%w: %#x exists in partition %#x", ErrExists, uint64(key.ID), uint64(key.Partition))
	}
	return err
}

// CreateMany stores count user objects with consecutive IDs, and returns the
// last. It calls setUp, if there is one, for each of the others.
func (tx *Tx) CreateMany(partition attrdb.ID, count int, setUp func(*Object) error) (*Object, error) {
	key := Key{Partition: partition}
	parent, err := tx.parent(attrdb.UserObject, key)
	if err != nil {
		return nil, err
	}
	if err := tx.admit(parent, attrdb.UserObject, count); err != nil {
		return nil, err
	}
	if key.ID, err = tx.chooseObjects(partition, count); err != nil {
		return nil, err
	}
	last := key.ID + attrdb.ID(count-1)
	if count > 1 && setUp == nil && parent.quotas.Length == noQuotas.Length {
		if err := tx.s.db.InsertEmpty(key, count-1, tx.Now); err != nil {
			return nil, err
		}
		key.ID = last
	}
	for ; ; key.ID++ {
		o := NewUserObject()
		o.Key = key
		tx.add(o)
		if err := tx.inheritQuotas(o, parent); err != nil || key.ID == last {
			return o, err
		}
		if setUp != nil {
			if err := setUp(o); err != nil {
				return nil, err
			}
		}
		if err := tx.Done(o); err != nil {
			return nil, err
		}
	}
}

func (tx *Tx) choosePartition() (attrdb.ID, error) {
	st := &tx.s.state
	for {
		id := st.nextPartition
		st.nextPartition++
		if err := tx.CheckFree(Key{Partition: id}); errors.Is(err, ErrExists) {
			continue
		} else if err != nil {
			return 0, err
		}
		return id, tx.reserve(&st.device.NextPartition, st.nextPartition, partitionReservation)
	}
}

// chooseObjects returns the first of count consecutive IDs that are free and were never chosen before.
func (tx *Tx) chooseObjects(partition attrdb.ID, count int) (attrdb.ID, error) {
	st := &tx.s.state
	var taken []attrdb.ID
	for limit := 1; ; limit = 1024 { // mostly no client has taken an ID of its own choosing up here
		var err error
		if taken, err = tx.s.db.TakenIDs(taken[:0], partition, st.nextObject, limit); err != nil {
			return 0, err
		}
		first := st.nextObject
		for _, id := range taken {
			if id-st.nextObject >= attrdb.ID(count) {
				break
			}
			st.nextObject = id + 1
		}
		if st.nextObject == first {
			st.nextObject += attrdb.ID(count)
			return first, tx.reserve(&st.device.NextObject, st.nextObject, objectReservation)
		}
	}
}

// reserve makes sure that no crash can lead to the IDs below next being chosen again.
func (tx *Tx) reserve(reserved *attrdb.ID, next, ahead attrdb.ID) error {
	if next <= *reserved {
		return nil
	}
	*reserved, tx.mustSync = next+ahead, true
	return tx.setDevice(tx.s.state.device)
}

// Remove removes an object. A collection's members stay; a partition's objects go with it.
func (tx *Tx) Remove(o *Object) error {
	parent, err := tx.parent(o.Kind, o.Key)
	if err != nil {
		return err
	}
	if err := tx.expect(o.Members + o.Collections); err != nil {
		return err
	}
	tx.touch(o)
	switch o.Kind {
	case attrdb.Partition:
		tx.forgetCached()
		err = tx.s.db.DeletePartition(o.Partition)
		tx.s.containers[o.Key] = o // until it has been charged
	case attrdb.UserObject:
		err = tx.dismantle(o)
	default:
		err = tx.SetMembers(o, nil)
	}
	if err != nil {
		return err
	}
	if err := tx.charge(o, -int64(o.Used)); err != nil {
		return err
	}
	tx.countMembers(parent, o.Kind, -1)
	o.removed = true
	tx.s.cache.drop(o.Key)
	delete(tx.s.containers, o.Key)
	return tx.s.db.Delete(&o.Object)
}

// dismantle drops a user object's data and takes it out of its collections.
func (tx *Tx) dismantle(o *Object) error {
	if o.Length > 0 {
		if err := tx.remap(o, func(m *extent.Map) extent.Change { return m.Put(extent.Extent{Length: o.Length}) }); err != nil {
			return err
		}
	}
	collections, err := tx.s.db.CollectionsOf(o.Key)
	for _, id := range collections {
		if err := tx.leave(o, id); err != nil {
			return err
		}
	}
	return err
}
