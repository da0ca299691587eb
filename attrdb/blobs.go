package attrdb

import (
	"osdtarget/internal/extent"
	"osdtarget/internal/sqlite"
)

// Current data, old versions and records all point into blobs. The view "uses" has them together.

func readBlobID(q *sqlite.Stmt) extent.Blob { return extent.Blob(q.ReadInt()) }

func readPlace(q *sqlite.Stmt) extent.Place {
	return extent.Place{Blob: readBlobID(q), At: q.ReadUint(), Length: q.ReadUint()}
}

func bindPlace(q *sqlite.Stmt, p extent.Place) *sqlite.Stmt {
	return q.Int(int64(p.Blob)).Uint(p.At).Uint(p.Length)
}

// IsBlobUsed reports whether anything points into a blob.
func (db *DB) IsBlobUsed(blob extent.Blob) (bool, error) {
	used, err := db.conn.Query(`SELECT 1 FROM uses WHERE blob = ?`).Int(int64(blob)).Scalar()
	return used != 0, err
}

// BlobEnd returns the end of the last bytes of a blob that are used, or 0 if none are.
func (db *DB) BlobEnd(blob extent.Blob) (uint64, error) {
	end, err := db.conn.Query(`SELECT max(at + length) FROM uses WHERE blob = ?`).Int(int64(blob)).Scalar()
	return uint64(end), err
}

// UsesWithin returns, merged, what is used of a blob within or across the ends of a place.
func (db *DB) UsesWithin(p extent.Place) ([]extent.Place, error) {
	q := db.conn.Query(`SELECT blob, at, length FROM uses WHERE blob = ?1 AND at < ?2 + ?3 AND at + length > ?2`)
	uses, err := collect(bindPlace(q, p), nil, readPlace)
	return extent.Merge(uses), err
}

// PartitionUses returns every place that a partition points to.
func (db *DB) PartitionUses(partition ID) ([]extent.Place, error) {
	return collect(db.conn.Query(`SELECT blob, at, length FROM uses WHERE part = ? AND blob != 0`).Int(int64(partition)), nil, readPlace)
}

// SharedBytes works out what [Device.Shared] should be.
func (db *DB) SharedBytes() (uint64, error) {
	shared, err := db.conn.Query(`SELECT sum(max(0, min(at + length, reached) - at)) FROM (SELECT at, length, max(at + length)
		OVER (PARTITION BY blob ORDER BY at ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached FROM uses WHERE blob != 0)`).Scalar()
	return uint64(shared), err
}

// LastBlob returns the highest blob that the database names.
func (db *DB) LastBlob() (extent.Blob, error) {
	last, err := db.conn.Query(`SELECT max(last) FROM (SELECT max(blob) AS last FROM extents UNION ALL SELECT max(blob) FROM history
		UNION ALL SELECT max(blob) FROM records UNION ALL SELECT max(blob) FROM garbage UNION ALL SELECT max(blob) FROM unsynced)`).Scalar()
	return extent.Blob(last), err
}

// Garbage is a place that nothing uses any more.
type Garbage struct {
	Entry int64
	extent.Place
}

// AddGarbage lists a place for freeing.
func (db *DB) AddGarbage(p extent.Place) error {
	return bindPlace(db.conn.Query(`INSERT INTO garbage VALUES (?, ?, ?)`), p).Run()
}

// GarbageAfter returns up to limit entries that follow this one.
func (db *DB) GarbageAfter(entry int64, limit int) ([]Garbage, error) {
	q := db.conn.Query(`SELECT rowid, blob, at, length FROM garbage WHERE rowid > ? ORDER BY rowid LIMIT ?`).Int(entry).Int(int64(limit))
	return collect(q, nil, func(q *sqlite.Stmt) Garbage { return Garbage{q.ReadInt(), readPlace(q)} })
}

// DropGarbage forgets an entry.
func (db *DB) DropGarbage(g Garbage) error {
	return db.conn.Query(`DELETE FROM garbage WHERE rowid = ?`).Int(g.Entry).Run()
}

// MarkUnsynced records that power loss may leave a blob shorter than its extents say.
func (db *DB) MarkUnsynced(blob extent.Blob) error {
	return db.conn.Query(`INSERT OR IGNORE INTO unsynced VALUES (?)`).Int(int64(blob)).Run()
}

// MarkSynced undoes [DB.MarkUnsynced].
func (db *DB) MarkSynced(blob extent.Blob) error {
	return db.conn.Query(`DELETE FROM unsynced WHERE blob = ?`).Int(int64(blob)).Run()
}

// Unsynced lists the blobs that are marked as unsynced.
func (db *DB) Unsynced() ([]extent.Blob, error) {
	return collect(db.conn.Query(`SELECT blob FROM unsynced`), nil, readBlobID)
}
