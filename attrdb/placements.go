package attrdb

import (
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// PlacedFile is a data file that has a placement. The database remembers that, since a copy in a folder cannot.
type PlacedFile struct {
	File extent.File
	disk.Placement
}

// SetPlacement records a file's placement, which never changes.
func (db *DB) SetPlacement(f PlacedFile) error {
	return db.conn.Query(`INSERT OR IGNORE INTO placed_files VALUES (?, ?, ?, ?)`).
		Int(int64(f.File)).Blob([]byte(f.Pool)).Int(f.StripeUnit).Int(int64(f.StripeCount)).Run()
}

// Placement returns a file's placement, which for most is the zero value.
func (db *DB) Placement(file extent.File) (disk.Placement, error) {
	next, err := db.PlacedFiles(file-1, 1)
	if err != nil || len(next) == 0 || next[0].File != file {
		return disk.Placement{}, err
	}
	return next[0].Placement, nil
}

// PlacedFiles lists up to limit files that have a placement, after this one.
func (db *DB) PlacedFiles(after extent.File, limit int) ([]PlacedFile, error) {
	q := db.conn.Query(`SELECT file, pool, stripe_unit, stripe_count FROM placed_files WHERE file > ? ORDER BY file LIMIT ?`)
	return collect(q.Int(int64(after)).Int(int64(limit)), nil, func(q *sqlite.Stmt) PlacedFile {
		return PlacedFile{File: readFile(q), Placement: disk.Placement{Pool: string(q.ReadBlob()), StripeUnit: q.ReadInt(), StripeCount: int(q.ReadInt())}}
	})
}

// DropPlacement forgets the placement of a file that has been removed.
func (db *DB) DropPlacement(file extent.File) error {
	return db.conn.Query(`DELETE FROM placed_files WHERE file = ?`).Int(int64(file)).Run()
}
