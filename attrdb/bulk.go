package attrdb

import (
	"cmp"
	"slices"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// One statement for a run of IDs or blobs costs a fraction of one for each. The runs here are from [RunsOf].

// onRun starts a statement whose first parameters are a partition and the ends of a run.
func (db *DB) onRun(sql string, partition ID, r Run) *sqlite.Stmt {
	return db.keyed(sql, Key{Partition: partition, ID: r.First}).Int(int64(r.Last))
}

// ObjectsOfRun calls visit for each user object of a run, in order.
func (db *DB) ObjectsOfRun(partition ID, r Run, visit func(Object)) error {
	// The columns that only containers use are left out, since each costs more to read than a row does to find.
	q := db.onRun(`SELECT id, length, used, home, first_private, commits, created, attrs_accessed, attrs_modified, accessed, modified
		FROM objects WHERE part = ? AND id BETWEEN ? AND ? AND kind = 128 ORDER BY id`, partition, r)
	for q.Next() {
		visit(Object{
			Key: Key{Partition: partition, ID: readID(q)}, Kind: UserObject, Length: q.ReadUint(), Used: q.ReadUint(),
			Home: readBlobID(q), FirstPrivate: readBlobID(q), Commits: q.ReadUint(), Times: readTimes(q),
		})
	}
	return q.Done()
}

// ExtentsOfRun calls visit for each extent of the objects of a run, in order.
func (db *DB) ExtentsOfRun(partition ID, r Run, visit func(ID, extent.Extent)) error {
	q := db.onRun(`SELECT id, start, length, blob, at FROM extents WHERE part = ? AND id BETWEEN ? AND ? ORDER BY id, start`, partition, r)
	for q.Next() {
		visit(readID(q), readExtent(q))
	}
	return q.Done()
}

// HasRecordsOrCollections reports whether any object of a run has records or is in a collection.
func (db *DB) HasRecordsOrCollections(partition ID, r Run) (bool, error) {
	found, err := db.onRun(`SELECT 1 FROM records WHERE part = ?1 AND id BETWEEN ?2 AND ?3
		UNION ALL SELECT 1 FROM members INDEXED BY members_by_object WHERE part = ?1 AND id BETWEEN ?2 AND ?3`, partition, r).Scalar()
	return found != 0, err
}

// InsertAll is [DB.Insert] for user objects of one partition. It sorts them.
func (db *DB) InsertAll(objects []*Object) error {
	slices.SortFunc(objects, func(a, b *Object) int { return cmp.Compare(a.ID, b.ID) })
	ids := make([]ID, len(objects))
	for i, o := range objects {
		if err := db.insertRow(o); err != nil {
			return err
		}
		ids[i] = o.ID
	}
	for r := range RunsOf(ids) {
		if err := db.addRun(objects[0].Partition, r); err != nil {
			return err
		}
	}
	return nil
}

// DeleteRun removes a run of user objects with their attributes and extents. They must have nothing else.
func (db *DB) DeleteRun(partition ID, r Run) error {
	for _, sql := range [...]string{
		`DELETE FROM attrs INDEXED BY attrs_by_object WHERE part = ? AND id BETWEEN ? AND ?`,
		`DELETE FROM extents WHERE part = ? AND id BETWEEN ? AND ?`,
		`DELETE FROM objects WHERE part = ? AND id BETWEEN ? AND ?`,
	} {
		if err := db.onRun(sql, partition, r).Run(); err != nil {
			return err
		}
	}
	return db.cutRuns(partition, r)
}

// RaiseAccessTimes moves the two access times of a run of objects forward, where they are behind.
func (db *DB) RaiseAccessTimes(partition ID, r Run, attrs, data Millis) error {
	return db.onRun(`UPDATE OR FAIL objects SET attrs_accessed = max(attrs_accessed, ?4 - created), accessed = max(accessed, ?5 - created)
		WHERE part = ?1 AND id BETWEEN ?2 AND ?3`, partition, r).Int(int64(attrs)).Int(int64(data)).Run()
}

// FirstSegments calls visit, in order, for the segments in the first chunk of some blobs, which are in order.
func (db *DB) FirstSegments(blobs []extent.Blob, visit func(extent.Blob, extent.Segment)) error {
	return db.onFirstChunks(`SELECT blob, at, length, file, pack_at, sums FROM segments
		WHERE blob BETWEEN ? AND ? AND at < ? ORDER BY blob, at`, blobs, func(q *sqlite.Stmt) error {
		for q.Next() {
			visit(readBlobID(q), readSegment(q))
		}
		return q.Done()
	})
}

// DeleteFirstSegments removes the segments that [DB.FirstSegments] visits.
func (db *DB) DeleteFirstSegments(blobs []extent.Blob) error {
	return db.onFirstChunks(`DELETE FROM segments WHERE blob BETWEEN ? AND ? AND at < ?`, blobs, (*sqlite.Stmt).Run)
}

// onFirstChunks runs a statement for each run of consecutive blobs.
func (db *DB) onFirstChunks(sql string, blobs []extent.Blob, run func(*sqlite.Stmt) error) (err error) {
	for len(blobs) > 0 && err == nil {
		n := 1
		for n < len(blobs) && blobs[n] == blobs[n-1]+1 {
			n++
		}
		err = run(db.conn.Query(sql).Int(int64(blobs[0])).Int(int64(blobs[n-1])).Int(extent.ChunkLen))
		blobs = blobs[n:]
	}
	return err
}
