package attrdb

import (
	"fmt"
	"strings"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/osdcmd/wire"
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
	Root               = Kind(wire.Root)
	Partition          = Kind(wire.Partition)
	LinkedCollection   = Kind(wire.Collection) + Kind(wire.Linked)
	TrackingCollection = Kind(wire.Collection) + Kind(wire.Tracking)
	UserObject         = Kind(wire.UserObject)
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
	// FirstPrivate is the lowest blob that no snapshot or clone of a partition, or no other version of an object, can share.
	FirstPrivate extent.Blob
	// Commits counts the versions that an object has ever had. It is 0 for a direct object.
	Commits uint64
	Times
}

const objectColumns = `kind, length, used, home, members, collections, generation, first_private, commits,
	created, attrs_accessed, attrs_modified, accessed, modified`

func (db *DB) keyed(sql string, key Key) *sqlite.Stmt {
	return db.in(sql, key.Partition).Int(int64(key.ID))
}

func readID(q *sqlite.Stmt) ID { return ID(q.ReadInt()) }

func readObject(q *sqlite.Stmt, key Key) Object {
	return Object{key, Kind(q.ReadInt()), q.ReadUint(), q.ReadUint(), readBlobID(q), q.ReadUint(), q.ReadUint(), q.ReadUint(),
		readBlobID(q), q.ReadUint(), readTimes(q)}
}

func readTimes(q *sqlite.Stmt) Times {
	created := Millis(q.ReadInt())
	later := func() Millis { return created + Millis(q.ReadInt()) }
	return Times{Created: created, AttrsAccessed: later(), AttrsModified: later(), Accessed: later(), Modified: later()}
}

// bindState binds the columns that can change. The later times count from the first, which keeps rows short.
func bindState(q *sqlite.Stmt, o *Object) *sqlite.Stmt {
	return q.Uint(o.Length).Uint(o.Used).Int(int64(o.Home)).Uint(o.Members).Uint(o.Collections).Uint(o.Generation).
		Int(int64(o.FirstPrivate)).Uint(o.Commits).
		Int(int64(o.Created)).Int(int64(o.AttrsAccessed - o.Created)).Int(int64(o.AttrsModified - o.Created)).
		Int(int64(o.Accessed - o.Created)).Int(int64(o.Modified - o.Created))
}

// Object returns an object, and whether it exists.
func (db *DB) Object(key Key) (o Object, found bool, err error) {
	q := db.keyed(`SELECT `+objectColumns+` FROM objects WHERE part = ? AND id = ?`, key)
	found = q.Next()
	if found {
		o = readObject(q, key)
	}
	return o, found, q.Done()
}

// Insert adds an object.
func (db *DB) Insert(o *Object) error {
	if err := db.insertRow(o); err != nil || o.Kind != UserObject {
		return err
	}
	return db.addRun(o.Partition, Run{o.ID, o.ID})
}

func (db *DB) insertRow(o *Object) error {
	q := db.keyed(`INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, o.Key)
	return bindState(q.Int(int64(o.Kind)), o).Run()
}

// emptyPerStatement is how many objects insertEmpty adds at most. A list of constants costs SQLite far less than a series.
const emptyPerStatement = 128

var insertEmpty = func() string {
	numbers := make([]string, emptyPerStatement)
	for n := range numbers {
		numbers[n] = fmt.Sprintf("(%d)", n)
	}
	return `INSERT OR FAIL INTO objects SELECT ?1, ?2 + column1, 128, 0, 0, 0, 0, 0, 0, 0, 0, ?4, 0, 0, 0, 0
		FROM (VALUES ` + strings.Join(numbers, ",") + `) WHERE column1 < ?3`
}()

// InsertEmpty adds empty user objects, with consecutive IDs from first.
func (db *DB) InsertEmpty(first Key, count int, now Millis) error {
	for done := 0; done < count; done += emptyPerStatement {
		next := Key{Partition: first.Partition, ID: first.ID + ID(done)}
		if err := db.keyed(insertEmpty, next).Int(int64(count - done)).Int(int64(now)).Run(); err != nil {
			return err
		}
	}
	return db.addRun(first.Partition, Run{First: first.ID, Last: first.ID + ID(count-1)})
}

// Update stores an object's state.
func (db *DB) Update(o *Object) error {
	return bindState(db.keyed(`UPDATE OR FAIL objects SET length = ?3, used = ?4, home = ?5, members = ?6, collections = ?7,
		generation = ?8, first_private = ?9, commits = ?10,
		created = ?11, attrs_accessed = ?12, attrs_modified = ?13, accessed = ?14, modified = ?15
		WHERE part = ?1 AND id = ?2`, o.Key), o).Run()
}

// Delete removes an object with its attributes. Its extents and memberships are for the caller to remove.
func (db *DB) Delete(o *Object) error {
	err := db.keyed(`DELETE FROM attrs INDEXED BY attrs_by_object WHERE part = ? AND id = ?`, o.Key).Run()
	if err == nil {
		err = db.keyed(`DELETE FROM objects WHERE part = ? AND id = ?`, o.Key).Run()
	}
	if err != nil || o.Kind != UserObject {
		return err
	}
	return db.cutRuns(o.Partition, Run{First: o.ID, Last: o.ID})
}

// Used returns the bytes used by the root, all partitions and the loose shelves.
func (db *DB) Used() (uint64, error) {
	used, err := db.conn.Query(`SELECT sum(used) FROM (SELECT used FROM objects WHERE part = 0 AND id = 0
		UNION ALL SELECT used FROM partitions p CROSS JOIN objects o ON o.part = p.shelf AND o.id = 0
		UNION ALL SELECT held FROM loose_shelves)`).Scalar()
	return uint64(used), err
}
