package store

import (
	"cmp"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/wire"
)

// These do for many user objects of one partition what others do for one, with far fewer statements.

// Objects calls visit for those of some user objects that exist, with their extents. The IDs are in order, without repeats.
func (tx *Tx) Objects(partition attrdb.ID, ids []attrdb.ID, visit func(*Object)) error {
	loaded := make([]Object, 0, len(ids))
	for run := range attrdb.RunsOf(ids) {
		next := len(loaded)
		err := tx.s.db.ObjectsOfRun(partition, run, func(row attrdb.Object) { loaded = append(loaded, Object{Object: row}) })
		if err != nil {
			return err
		}
		err = tx.s.db.ExtentsOfRun(partition, run, func(id attrdb.ID, e extent.Extent) {
			for next < len(loaded) && loaded[next].ID < id {
				next++
			}
			if next < len(loaded) && loaded[next].ID == id {
				loaded[next].extents = append(loaded[next].extents, e)
			}
		})
		if err != nil {
			return err
		}
	}
	for i := range loaded {
		o := tx.s.cache.get(loaded[i].Key)
		if o == nil {
			o = &loaded[i]
			if err := tx.takeExtents(o); err != nil {
				return err
			}
		}
		visit(o)
	}
	return nil
}

// NameNew gives its name to a user object that the transaction has just created.
func (tx *Tx) NameNew(o *Object, name string) error {
	tx.s.state.sizes++
	return tx.s.db.SetAttr(o.Key, dbAttr(wire.UserName), []byte(name))
}

// SaveNew stores now the user objects that the transaction has created. They must not be changed again.
func (tx *Tx) SaveNew() error {
	var rows []*attrdb.Object
	tx.dirty = slices.DeleteFunc(tx.dirty, func(o *Object) bool {
		isNew := o.isNew && !o.removed && o.Kind == attrdb.UserObject
		if isNew {
			rows = append(rows, &o.Object)
			o.dirty, o.isNew, o.inVersion = false, false, false
		}
		return isNew
	})
	return tx.s.db.InsertAll(rows)
}

// RemoveAll removes some user objects, which it sorts.
func (tx *Tx) RemoveAll(objects []*Object) error {
	slices.SortFunc(objects, func(a, b *Object) int { return cmp.Compare(a.ID, b.ID) })
	var ids []attrdb.ID
	var plain []*Object
	for _, o := range objects {
		if !o.IsVersioned() && !o.isNew && o.hasExtents {
			ids, plain = append(ids, o.ID), append(plain, o)
		} else if err := tx.Remove(o); err != nil {
			return err
		}
	}
	var blobs []extent.Place
	for run := range attrdb.RunsOf(ids) {
		ofRun := plain[:run.Last-run.First+1]
		plain = plain[len(ofRun):]
		var err error
		if blobs, err = tx.removeRun(run, ofRun, blobs); err != nil {
			return err
		}
	}
	return tx.freeSmallBlobs(blobs)
}

// removeRun removes direct objects with consecutive IDs. It leaves it to
// the caller to free the small blobs that were one object's alone, and appends them.
func (tx *Tx) removeRun(run attrdb.Run, objects []*Object, blobs []extent.Place) ([]extent.Place, error) {
	partition, err := tx.Object(Key{Partition: objects[0].Partition})
	if err != nil {
		return nil, err
	}
	if hasMore, err := tx.s.db.HasRecordsOrCollections(partition.Partition, run); err != nil {
		return nil, err
	} else if hasMore {
		return blobs, each(objects, tx.Remove)
	}
	if err := tx.s.db.DeleteRun(partition.Partition, run); err != nil {
		return nil, err
	}
	for _, o := range objects {
		tx.touch(o)
		places := make([]extent.Place, len(o.extents))
		for i, e := range o.extents {
			places[i] = e.Place()
		}
		if isSmall := len(places) == 1 && places[0].End() <= maxPackedLen; isSmall && o.ownsAlone(tx.s, places[0].Blob) {
			blobs = append(blobs, places[0])
		} else if err := tx.release(o, places); err != nil {
			return nil, err
		}
		if err := tx.charge(o, -int64(o.Used)); err != nil {
			return nil, err
		}
		tx.countMembers(partition, o.Kind, -1)
		o.removed = true
		tx.s.cache.drop(o.Key)
	}
	return blobs, nil
}

// freeSmallBlobs frees blobs of which these places were the last that was used. Those
// in packs need no turn as garbage: a pack outlasts its segments until their end is durable.
func (tx *Tx) freeSmallBlobs(places []extent.Place) error {
	slices.SortFunc(places, func(a, b extent.Place) int { return cmp.Compare(a.Blob, b.Blob) })
	blobs := make([]extent.Blob, len(places))
	for i, p := range places {
		blobs[i] = p.Blob
	}
	lists, err := tx.firstSegments(blobs)
	if err != nil {
		return err
	}
	packed := blobs[:0]
	for i, list := range lists {
		if slices.ContainsFunc(list, func(s extent.Segment) bool { return !s.Packed }) {
			if err := tx.releaseBelow(0, places[i:i+1]); err != nil {
				return err
			}
			continue
		}
		for _, s := range list {
			tx.countInPack(s, -int64(s.Length))
		}
		tx.s.segments.drop(extent.ChunkAt(places[i].Blob, 0))
		packed = append(packed, places[i].Blob)
	}
	return tx.s.db.DeleteFirstSegments(packed)
}

// firstSegments returns those of the first chunk of each blob. The blobs are in order, without repeats.
func (tx *Tx) firstSegments(blobs []extent.Blob) ([]extent.Segments, error) {
	lists := make([]extent.Segments, len(blobs))
	all, i := make(extent.Segments, 0, len(blobs)), 0
	return lists, tx.s.db.FirstSegments(blobs, func(blob extent.Blob, s extent.Segment) {
		for blobs[i] != blob {
			i++
		}
		all = append(all, s)
		lists[i] = all[len(all)-len(lists[i])-1:]
	})
}
