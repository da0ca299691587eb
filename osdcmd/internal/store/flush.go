package store

import (
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// flushDepth says what a flush does with the openings of a blob that is often overwritten.
type flushDepth uint8

const (
	closeAllOpenings flushDepth = iota
	// keepBusyOpenings is for FUA, where the next write would have to open them again.
	keepBusyOpenings
)

// SyncChanges makes every transaction so far durable, with the data that it has proofs of.
func (s *Store) SyncChanges() error { return s.proven.confirming(s.db.Sync) }

// SyncObject makes the data of an object from [Store.Data] durable, once SyncChanges follows.
func (s *Store) SyncObject(o *Object) error {
	blobs := make([]extent.Blob, len(o.extents))
	for i, e := range o.extents {
		blobs[i] = e.Blob
	}
	slices.Sort(blobs)
	return s.flushBlobs(slices.Compact(blobs), closeAllOpenings)
}

// SyncAllData is SyncObject for every object.
func (s *Store) SyncAllData() error {
	places, err := viewed(s, func(*Tx) ([]attrdb.Unsynced, error) { return s.db.UnsyncedIn(nil, 0, math.MaxInt64) })
	if err != nil {
		return err
	}
	return s.flush(places, closeAllOpenings)
}

func (s *Store) flushBlobs(all []extent.Blob, depth flushDepth) error {
	var places []attrdb.Unsynced
	for blobs := range slices.Chunk(all, scanStep) {
		err := s.View(func(*Tx) error {
			return each(blobs, func(blob extent.Blob) (err error) {
				places, err = s.db.UnsyncedIn(places, blob, blob)
				return err
			})
		})
		if err != nil {
			return err
		}
	}
	return s.flush(places, depth)
}

// flush syncs some places and drops their rows, so that from now on a wrong checksum there is damage.
func (s *Store) flush(places []attrdb.Unsynced, depth flushDepth) error {
	files := make([]extent.File, len(places))
	covered := map[extent.Blob]uint64{} // the overwrites that the sync will cover
	for i, u := range places {
		files[i] = u.File
		if number, ended := s.overwrites.newest(u.Blob); ended {
			covered[u.Blob] = number
		}
	}
	slices.Sort(files)
	if err := s.files.Sync(slices.Compact(files)...); err != nil {
		return err
	}
	for some := range slices.Chunk(places, scanStep) {
		err := s.Reclaim(func(*Tx) error {
			return each(some, func(u attrdb.Unsynced) error {
				number, ended := covered[u.Blob]
				isSettled := u.Change == attrdb.Growth
				if !isSettled && ended {
					isSettled = s.overwrites.close(u, number, depth)
				}
				if !isSettled {
					return nil
				}
				return s.db.DropUnsynced(u)
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
