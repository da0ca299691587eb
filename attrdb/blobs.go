package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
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

// UsesWithin returns, merged, what is used of a blob within or across the ends of a place.
func (db *DB) UsesWithin(p extent.Place) ([]extent.Place, error) {
	q := db.conn.Query(`SELECT blob, at, length FROM uses WHERE blob = ?1 AND at < ?2 + ?3 AND at + length > ?2`)
	uses, err := collect(bindPlace(q, p), nil, readPlace)
	return extent.Merge(uses), err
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
		UNION ALL SELECT max(blob) FROM records UNION ALL SELECT max(blob) FROM garbage UNION ALL SELECT max(blob) FROM segments
		UNION ALL SELECT max(blob) FROM unsynced)`).Scalar()
	return extent.Blob(last), err
}

// UsersOf lists the objects that point into a place.
func (db *DB) UsersOf(p extent.Place) ([]Key, error) {
	q := db.conn.Query(`SELECT DISTINCT part, id FROM uses WHERE blob = ?1 AND at < ?2 + ?3 AND at + length > ?2`)
	var users []Key
	for bindPlace(q, p); q.Next(); {
		if partition, found := db.PartitionOn(Shelf(q.ReadInt())); found {
			users = append(users, Key{Partition: partition, ID: readID(q)})
		}
	}
	return users, q.Done()
}

// UseScan walks the places that a partition, or the device, points to. Other statements may run between its steps.
type UseScan struct {
	Partition ID
	table     int
	last      extent.Place
}

var useTables = []string{"extents", "history", "records"}

// Done reports whether the scan has reached its end.
func (s *UseScan) Done() bool { return s.table == len(useTables) }

// Step returns, merged, up to limit more places.
func (s *UseScan) Step(db *DB, limit int) ([]extent.Place, error) {
	first, last := db.scope(s.Partition)
	table := useTables[s.table]
	q := db.conn.Query(`SELECT blob, at, max(length) FROM ` + table + ` INDEXED BY ` + table + `_by_blob
		WHERE +part BETWEEN ?1 AND ?2 AND (blob, at) > (?3, ?4) AND +blob != 0 GROUP BY blob, at ORDER BY blob, at LIMIT ?5`)
	places, err := collect(q.Int(first).Int(last).Int(int64(s.last.Blob)).Uint(s.last.At).Int(int64(limit)), nil, readPlace)
	if len(places) == limit {
		s.last = places[limit-1]
	} else {
		s.table, s.last = s.table+1, extent.Place{}
	}
	return extent.Merge(places), err
}
