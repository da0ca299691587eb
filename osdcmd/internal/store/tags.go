package store

import (
	"sync/atomic"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// tagIsKnown marks an object's cached tag.
const tagIsKnown = 1 << 32

func tagAttr(o *Object) wire.AttrID {
	switch {
	case o.Kind == attrdb.UserObject:
		return wire.UserPolicyTag
	case o.Kind.IsCollection():
		return wire.CollectionPolicyTag
	}
	return wire.PartitionPolicyTag
}

// Tag returns an object's policy access tag.
func (tx *Tx) Tag(o *Object) (uint32, error) {
	value, err := tx.Attr(o, tagAttr(o))
	if err != nil || value == nil {
		return wire.FirstTag, err
	}
	return uint32(wire.Uint(value)), nil
}

// Tag is [Tx.Tag] for an object from [Store.Data], and costs no database access once it has been asked.
func (s *Store) Tag(o *Object) (uint32, error) {
	if cached := atomic.LoadUint64(&o.tag); cached != 0 {
		return uint32(cached), nil
	}
	return viewed(s, func(tx *Tx) (uint32, error) {
		tag, err := tx.Tag(o)
		if err == nil {
			atomic.StoreUint64(&o.tag, tagIsKnown|uint64(tag))
		}
		return tag, err
	})
}

func (o *Object) forgetTag() { atomic.StoreUint64(&o.tag, 0) }

// Fence makes a locked user object refuse every tag until it gets a new one. A snapshot's could not, and so is left alone.
func (s *Store) Fence(key Key) error {
	return s.Update(func(tx *Tx) error {
		if isSnapshot, err := tx.IsSnapshot(key.Partition); isSnapshot || err != nil {
			return err
		}
		o, err := tx.Object(key)
		if err != nil {
			return err
		}
		tag, err := tx.Tag(o)
		if err != nil || tag&wire.Fence != 0 {
			return err
		}
		o.forgetTag()
		return tx.SetDeviceAttr(key, wire.Attr{ID: tagAttr(o), Value: wire.UintValue(uint64(tag|wire.Fence), 4)})
	})
}
