package attrdb

import (
	"math"

	"osdtarget/internal/extent"
	"osdtarget/internal/sqlite"
)

// ID identifies a partition, or an object within one. IDs sort unsigned.
type ID uint64

// Key identifies an object of any kind. A partition has ID 0, and the root is the zero Key.
type Key struct {
	Partition, ID ID
}

// Kind is the OSD type code of an object, with one more for tracking collections.
type Kind uint8

// The kinds. The schema's partial indexes repeat their values.
const (
	Root               Kind = 0x01
	Partition          Kind = 0x02
	LinkedCollection   Kind = 0x40
	TrackingCollection Kind = 0x41
	UserObject         Kind = 0x80
)

// IsCollection reports whether k is either kind of collection.
func (k Kind) IsCollection() bool { return k == LinkedCollection || k == TrackingCollection }

// Millis is a time in milliseconds since 1970.
type Millis int64

// Times are an object's timestamps.
type Times struct {
	Created, AttrsAccessed, AttrsModified, Accessed, Modified Millis
}

// Object is one row of the objects table.
type Object struct {
	Key
	Kind   Kind
	Length uint64
	// Used counts bytes of data and attribute values; a partition's includes its objects'.
	Used uint64
	// Home is the blob that takes writes to the object's holes, or 0.
	Home extent.Blob
	// Members counts the root's partitions, or the user objects of a partition or collection.
	Members uint64
	// Collections counts a partition's collections.
	Collections uint64
	// Generation changes whenever a member or collection comes or goes.
	Generation uint64
	Times
}

const objectColumns = `kind, length, used, home, members, collections, generation,
	created, attrs_accessed, attrs_modified, accessed, modified`

func (db *DB) keyed(sql string, key Key) *sqlite.Stmt {
	return db.conn.Query(sql).Int(int64(key.Partition)).Int(int64(key.ID))
}

func readID(q *sqlite.Stmt) ID { return ID(q.ReadInt()) }

func readObject(q *sqlite.Stmt, key Key) Object {
	millis := func() Millis { return Millis(q.ReadInt()) }
	return Object{
		key, Kind(q.ReadInt()), q.ReadUint(), q.ReadUint(), readBlobID(q), q.ReadUint(), q.ReadUint(), q.ReadUint(),
		Times{millis(), millis(), millis(), millis(), millis()},
	}
}

// bindState binds the columns that can change.
func bindState(q *sqlite.Stmt, o *Object) *sqlite.Stmt {
	return q.Uint(o.Length).Uint(o.Used).Int(int64(o.Home)).Uint(o.Members).Uint(o.Collections).Uint(o.Generation).
		Int(int64(o.Created)).Int(int64(o.AttrsAccessed)).Int(int64(o.AttrsModified)).
		Int(int64(o.Accessed)).Int(int64(o.Modified))
}

// Object returns an object, and whether it exists.
func (db *DB) Object(key Key) (o Object, found bool, err error) {
	q := db.keyed(`SELECT `+objectColumns+` FROM objects WHERE part = ? AND id = ?`, key)
	if found = q.Next(); found {
		o = readObject(q, key)
	}
	return o, found, q.Done()
}

// Insert adds an object.
func (db *DB) Insert(o *Object) error {
	q := db.keyed(`INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, o.Key)
	return bindState(q.Int(int64(o.Kind)), o).Run()
}

// InsertEmpty adds count empty user objects, with consecutive IDs from first.
func (db *DB) InsertEmpty(first Key, count int, now Millis) error {
	return db.keyed(`WITH RECURSIVE series(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM series LIMIT ?3)
		INSERT OR FAIL INTO objects SELECT ?1, ?2 + n, 128, 0, 0, 0, 0, 0, 0, ?4, ?4, ?4, ?4, ?4 FROM series`, first).
		Int(int64(count)).Int(int64(now)).Run()
}

// Update stores an object's state.
func (db *DB) Update(o *Object) error {
	return bindState(db.keyed(`UPDATE OR FAIL objects SET length = ?3, used = ?4, home = ?5, members = ?6, collections = ?7,
		generation = ?8, created = ?9, attrs_accessed = ?10, attrs_modified = ?11, accessed = ?12, modified = ?13
		WHERE part = ?1 AND id = ?2`, o.Key), o).Run()
}

// RaiseAccessTimes moves an object's two access times forward, where they are behind.
func (db *DB) RaiseAccessTimes(key Key, attrs, data Millis) error {
	return db.keyed(`UPDATE OR FAIL objects SET attrs_accessed = max(attrs_accessed, ?3), accessed = max(accessed, ?4)
		WHERE part = ?1 AND id = ?2`, key).Int(int64(attrs)).Int(int64(data)).Run()
}

// Delete removes an object with its attributes. Its extents and memberships are for the caller to remove.
func (db *DB) Delete(key Key) error {
	if err := db.keyed(`DELETE FROM attrs WHERE part = ? AND id = ?`, key).Run(); err != nil {
		return err
	}
	return db.keyed(`DELETE FROM objects WHERE part = ? AND id = ?`, key).Run()
}

// DeletePartition removes a partition with all that is in it, and lists its data as garbage.
func (db *DB) DeletePartition(partition ID) error {
	for _, sql := range []string{
		`INSERT OR FAIL INTO garbage SELECT blob, at, length FROM extents WHERE part = ?`,
		`DELETE FROM extents WHERE part = ?`,
		`DELETE FROM members WHERE part = ?`,
		`DELETE FROM functions WHERE part = ?`,
		`DELETE FROM attrs WHERE part = ?`,
		`DELETE FROM objects WHERE part = ?`,
	} {
		if err := db.conn.Query(sql).Int(int64(partition)).Run(); err != nil {
			return err
		}
	}
	return nil
}

// DeleteAll removes every object, the root too, and lists their data as garbage.
func (db *DB) DeleteAll() error {
	return db.conn.Script(`INSERT OR FAIL INTO garbage SELECT blob, 0, max(at + length) FROM extents GROUP BY blob;
		DELETE FROM extents; DELETE FROM members; DELETE FROM functions; DELETE FROM attrs; DELETE FROM objects;`)
}

// Used returns the bytes used by the root and all partitions.
func (db *DB) Used() (uint64, error) {
	used, err := db.conn.Query(`SELECT (SELECT used FROM objects WHERE part = 0 AND id = 0) +
		(SELECT coalesce(sum(used), 0) FROM objects INDEXED BY partitions WHERE kind = 2)`).Scalar()
	return uint64(used), err
}

// Set names a set of IDs that can be listed.
type Set struct {
	// Of is the root, a partition or a collection.
	Of Key
	// Collections asks for a partition's collections in place of its user objects.
	Collections bool
}

// Member returns the key of the set's member with this ID.
func (s Set) Member(id ID) Key {
	if s.Of.Partition == 0 {
		return Key{Partition: id}
	}
	return Key{s.Of.Partition, id}
}

// IDs appends up to limit IDs of a set to into, in order, starting at from.
func (db *DB) IDs(into []ID, set Set, from ID, limit int) ([]ID, error) {
	sql := `SELECT id FROM objects WHERE part = ?1 AND kind = 128 AND id BETWEEN ?3 AND ?4 ORDER BY id`
	switch {
	case set.Of.Partition == 0:
		sql = `SELECT part FROM objects INDEXED BY partitions WHERE kind = 2 AND part BETWEEN ?3 AND ?4 ORDER BY part`
	case set.Of.ID != 0:
		sql = `SELECT id FROM members WHERE part = ?1 AND collection = ?2 AND id BETWEEN ?3 AND ?4 ORDER BY id`
	case set.Collections:
		sql = `SELECT id FROM objects INDEXED BY collections
			WHERE part = ?1 AND kind BETWEEN 64 AND 65 AND id BETWEEN ?3 AND ?4 ORDER BY id`
	}
	return db.scanIDs(into, sql, set.Of, from, limit)
}

// TakenIDs is [DB.IDs] for a partition's collections and user objects together.
func (db *DB) TakenIDs(into []ID, partition, from ID, limit int) ([]ID, error) {
	return db.scanIDs(into, `SELECT id FROM objects WHERE part = ?1 AND id BETWEEN ?3 AND ?4 ORDER BY id`,
		Key{Partition: partition}, from, limit)
}

// scanIDs runs sql over the IDs from from on. SQLite sorts the upper half first, so each half is a scan.
func (db *DB) scanIDs(into []ID, sql string, of Key, from ID, limit int) ([]ID, error) {
	limit += len(into)
	for _, last := range [...]ID{math.MaxInt64, math.MaxUint64} {
		if from > last || len(into) == limit {
			continue
		}
		q := db.keyed(sql, of).Int(int64(from)).Int(int64(last))
		for len(into) < limit && q.Next() {
			into = append(into, readID(q))
		}
		if err := q.Done(); err != nil {
			return nil, err
		}
		from = last + 1
	}
	return into, nil
}
