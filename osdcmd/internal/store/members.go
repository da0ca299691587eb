package store

import (
	"bytes"
	"context"
	"fmt"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// scanStep is how many objects a long scan handles between chances for other commands to run.
const scanStep = 512

// relink follows a change to one of o's collection pointers, which is already stored.
// An object is a member for as long as any of its pointers names the collection.
func (tx *Tx) relink(o *Object, from, to []byte) error {
	var links uint64
	stillLinked := false
	err := tx.Attrs(o, wire.UserCollectionsPage, func(a wire.Attr) error {
		links++
		stillLinked = stillLinked || bytes.Equal(a.Value, from)
		return nil
	})
	hasLeft := len(from) > 0 && !stillLinked
	if err == nil && hasLeft {
		err = tx.leave(o, attrdb.ID(wire.Uint(from)))
	}
	if err != nil || len(to) == 0 {
		return err
	}
	partition, err := tx.parent(o.Kind, o.Key)
	if err != nil {
		return err
	}
	q, err := tx.quotas(partition)
	if err != nil {
		return err
	}
	if len(from) == 0 && links > q.Links {
		return fmt.Errorf("%w: an object may be in %d collections", ErrQuota, q.Links)
	}
	collection, err := tx.Object(Key{Partition: o.Partition, ID: attrdb.ID(wire.Uint(to))})
	if err != nil {
		return err
	}
	return tx.join(collection, o.ID)
}

func (tx *Tx) join(collection *Object, id attrdb.ID) error {
	added, err := tx.s.db.AddMember(collection.Key, id)
	if err == nil && added {
		tx.countMembers(collection, attrdb.UserObject, 1)
	}
	return err
}

func (tx *Tx) leave(o *Object, id attrdb.ID) error {
	collection, err := tx.Object(Key{Partition: o.Partition, ID: id})
	if err != nil {
		return err
	}
	tx.countMembers(collection, attrdb.UserObject, -1)
	return tx.s.db.RemoveMember(collection.Key, o.ID)
}

// SetMembers empties a collection, then adds those of the IDs that are still user objects.
func (tx *Tx) SetMembers(collection *Object, ids []attrdb.ID) error {
	db := tx.s.db
	if err := tx.expect(collection.Members); err != nil {
		return err
	}
	tx.s.state.sizes++
	tx.countMembers(collection, attrdb.UserObject, -int(collection.Members))
	if collection.Kind == attrdb.LinkedCollection {
		pointer := wire.UintValue(uint64(collection.ID), 8)
		if err := db.UndefineOnMembers(collection.Key, uint32(wire.UserCollectionsPage), pointer); err != nil {
			return err
		}
	}
	if err := db.ClearMembers(collection.Key); err != nil {
		return err
	}
	for _, id := range ids {
		row, found, err := db.Object(Key{Partition: collection.Partition, ID: id})
		isUserObject := found && row.Kind == attrdb.UserObject
		if err == nil && isUserObject {
			err = tx.join(collection, id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// IsPlain reports whether setting an attribute does no more than store it, so that [Tx.SetOnObjects] can.
func IsPlain(id wire.AttrID) bool { return countsAsUsed(id.Page) || id == wire.UserName }

// SetOnObjects is [Tx.SetAttr] on some user objects, a run of IDs at a time. The IDs are in order,
// and the caller holds the partition's exclusive lock and has called [Store.ForgetObjects].
func (tx *Tx) SetOnObjects(partitionID attrdb.ID, ids []attrdb.ID, a wire.Attr) error {
	partition, err := tx.Object(Key{Partition: partitionID})
	if err != nil {
		return err
	}
	var now attrdb.Millis
	var growth int64
	tx.stamp(&now)
	tx.s.state.sizes++
	for run := range attrdb.RunsOf(ids) {
		more, err := tx.s.db.SetOnRun(partitionID, run, dbAttr(a.ID), a.Value, countsAsUsed(a.ID.Page), now)
		if err != nil {
			return err
		}
		growth += more
	}
	return tx.charge(partition, growth)
}

// ForgetObjects drops what is cached of a partition's user objects. The caller holds its exclusive lock.
func (s *Store) ForgetObjects(partition attrdb.ID) { s.cache.dropPartition(partition) }

// CopyMembers adds the members of one collection to another.
func (tx *Tx) CopyMembers(ctx context.Context, to, from *Object) error {
	return tx.eachID(ctx, attrdb.Set{Of: from.Key}, func(id attrdb.ID) error { return tx.join(to, id) })
}

// EachObject calls visit for some user objects of a partition. To change them the caller must hold its exclusive lock.
func (tx *Tx) EachObject(partition attrdb.ID, ids []attrdb.ID, visit func(*Object) error) error {
	return each(ids, func(id attrdb.ID) error {
		o, err := tx.Object(Key{Partition: partition, ID: id})
		if err != nil {
			return err
		}
		if err := visit(o); err != nil {
			return err
		}
		return tx.Done(o)
	})
}

func (tx *Tx) eachID(ctx context.Context, set attrdb.Set, visit func(attrdb.ID) error) error {
	walk := Walk{Set: set}
	for !walk.Done() {
		if err := ctx.Err(); err != nil {
			return err
		}
		ids, err := walk.Step(tx, scanStep)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if err := visit(id); err != nil {
				return err
			}
		}
	}
	return nil
}
