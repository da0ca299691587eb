package store

import (
	"errors"
	"fmt"
	"maps"
	"math"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/wire"
)

// Format removes everything but the root's keys and policy, and returns the new root.
func (tx *Tx) Format(capacity uint64) (*Object, error) {
	s := tx.s
	root := &Object{Object: attrdb.Object{Kind: attrdb.Root}}
	policy, err := tx.rootPolicy()
	if err != nil {
		return nil, err
	}
	tx.forgetAllCached()
	tx.add(root)
	s.state.jobs = nil
	tx.UsedChange, s.state.used = -int64(s.state.used), 0
	if err := s.db.ExpectMany(); err != nil {
		return nil, err
	}
	if err := errors.Join(s.db.DeleteAll(), s.db.DeletePartitionSecrets()); err != nil {
		return nil, err
	}
	if err := each(policy, func(a wire.Attr) error { return tx.SetDeviceAttr(root.Key, a) }); err != nil {
		return nil, err
	}
	device := s.state.device
	device.Capacity, device.Shared = capacity, 0
	return root, tx.setDevice(device)
}

// forgetCached comes before a change to all of a partition's rows. The objects that this
// transaction has already changed stay, and are stored at its end.
func (tx *Tx) forgetCached(partition attrdb.ID) {
	tx.s.cache.dropPartition(partition)
	tx.forgetContainers()
}

// forgetAllCached is forgetCached for every partition.
func (tx *Tx) forgetAllCached() {
	tx.s.cache.dropAll()
	tx.forgetContainers()
}

func (tx *Tx) forgetContainers() {
	tx.madeGarbage, tx.lockersChanged, tx.policyChanged = true, true, true
	tx.s.state.sizes++
	maps.DeleteFunc(tx.s.containers, func(_ Key, o *Object) bool { return !o.dirty })
}

// add makes o a new object of the transaction.
func (tx *Tx) add(o *Object) {
	o.isNew, o.isRewritten = true, true // another may have had its ID
	o.Times = attrdb.Times{Created: tx.Now, AttrsAccessed: tx.Now, AttrsModified: tx.Now, Accessed: tx.Now, Modified: tx.Now}
	if o.Kind != attrdb.UserObject {
		o.Generation = tx.firstGeneration()
		tx.s.containers[o.Key] = o
	}
	tx.touch(o)
}

// firstGeneration comes from the time, which tells a listing of a new container from one of an earlier holder of its ID.
func (tx *Tx) firstGeneration() uint64 { return uint64(uint32(tx.Now) << 8) }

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
	if tx.ignoresQuotas {
		q = &noQuotas
	}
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
	if o.Kind == attrdb.Partition {
		if err := tx.s.db.AddPartition(key.Partition); err != nil {
			return err
		}
	}
	o.Key = key
	tx.add(o)
	return errors.Join(tx.inheritQuotas(o, parent), tx.inheritPolicy(o, parent), tx.storeVersion(o))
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
func (tx *Tx) CreateMany(partition attrdb.ID, count int, versioned bool, setUp func(*Object) error) (*Object, error) {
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
	areBare := setUp == nil && parent.quotas.Length == noQuotas.Length && tx.s.Policy().Of(partition).newTag == nil
	if count > 1 && areBare {
		if err := tx.s.db.InsertEmpty(key, count-1, tx.Now); err != nil {
			return nil, err
		}
		key.ID = last
	}
	for ; ; key.ID++ {
		o := NewUserObject(versioned)
		o.Key = key
		tx.add(o)
		if err := errors.Join(tx.inheritQuotas(o, parent), tx.inheritPolicy(o, parent), tx.storeVersion(o)); err != nil || key.ID == last {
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

// Remove removes an object. A collection's members stay; a partition's objects go with it.
func (tx *Tx) Remove(o *Object) error {
	parent, err := tx.parent(o.Kind, o.Key)
	if err != nil {
		return err
	}
	tx.touch(o)
	switch o.Kind {
	case attrdb.Partition:
		err = errors.Join(tx.orphan(o), tx.EndJob(o.Partition), tx.unshelve(o), tx.s.db.DeleteSecrets(o.Partition, 0))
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
	var err error
	o.inVersion = false
	if o.IsVersioned() {
		err = tx.Trim(o, math.MaxInt64)
	}
	if err == nil && o.Length > 0 {
		err = tx.remap(o, extent.Edit{Extent: extent.Extent{Length: o.Length}})
	}
	if err = errors.Join(err, tx.ResetRecords(o, AllRecords)); err != nil {
		return err
	}
	collections, err := tx.s.db.CollectionsOf(o.Key)
	for _, id := range collections {
		if err := tx.leave(o, id); err != nil {
			return err
		}
	}
	return err
}
