package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Data is freed in two stages. Garbage is a place in a blob that no object points
// to any more. A discard is a range of a file that no segment points to any more.

// keepLonger ends an INSERT into either table, with a result that does not depend on the order of the rows.
const keepLonger = ` ON CONFLICT DO UPDATE SET length = max(length, excluded.length)`

// AddGarbage lists a place for freeing.
func (db *DB) AddGarbage(p extent.Place) error {
	return bindPlace(db.conn.Query(`INSERT INTO garbage VALUES (?, ?, ?)`+keepLonger), p).Run()
}

// GarbageFrom returns up to limit places, from the start of a blob on.
func (db *DB) GarbageFrom(first extent.Blob, limit int) ([]extent.Place, error) {
	q := db.conn.Query(`SELECT blob, at, length FROM garbage WHERE blob >= ? ORDER BY blob, at LIMIT ?`)
	return collect(q.Int(int64(first)).Int(int64(limit)), nil, readPlace)
}

// DropGarbage forgets the places of a blob that start within this one.
func (db *DB) DropGarbage(p extent.Place) error {
	return bindPlace(db.conn.Query(`DELETE FROM garbage WHERE blob = ?1 AND at >= ?2 AND at < ?2 + ?3`), p).Run()
}

// Discard is a range of a file whose space is to be given back.
type Discard struct {
	File       extent.File
	At, Length uint64
}

// AddDiscard lists a range for freeing.
func (db *DB) AddDiscard(d Discard) error {
	return db.conn.Query(`INSERT INTO discards VALUES (?, ?, ?)` + keepLonger).Int(int64(d.File)).Uint(d.At).Uint(d.Length).Run()
}

// Discards returns the first discards, up to limit.
func (db *DB) Discards(after extent.File, limit int) ([]Discard, error) {
	q := db.conn.Query(`SELECT file, at, length FROM discards WHERE file > ? ORDER BY file, at LIMIT ?`).Int(int64(after)).Int(int64(limit))
	return collect(q, nil, func(q *sqlite.Stmt) Discard {
		return Discard{File: readFile(q), At: q.ReadUint(), Length: q.ReadUint()}
	})
}

// DropDiscard forgets a discard.
func (db *DB) DropDiscard(d Discard) error {
	return db.conn.Query(`DELETE FROM discards WHERE file = ? AND at = ?`).Int(int64(d.File)).Uint(d.At).Run()
}
