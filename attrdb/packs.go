package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Pack is a file that many blobs share.
type Pack struct {
	File extent.File
	// Size is the end of the last segment that was ever in it, and Live how many bytes its segments have now.
	Size uint64
	Live int64
}

// ChangePack raises a pack's size to that of change, and adds to its live bytes.
func (db *DB) ChangePack(change Pack) error {
	return db.conn.Query(`INSERT OR FAIL INTO packs VALUES (?, ?, ?)
		ON CONFLICT DO UPDATE SET size = max(size, excluded.size), live = live + excluded.live`).
		Int(int64(change.File)).Uint(change.Size).Int(change.Live).Run()
}

// PackSize returns the size of a pack, or 0 if the file is none.
func (db *DB) PackSize(file extent.File) (uint64, error) {
	size, err := db.conn.Query(`SELECT size FROM packs WHERE file = ?`).Int(int64(file)).Scalar()
	return uint64(size), err
}

// ThinPacks lists up to limit packs, after this one, of which over a quarter is no longer used.
func (db *DB) ThinPacks(after extent.File, limit int) ([]Pack, error) {
	q := db.conn.Query(`SELECT file, size, live FROM packs INDEXED BY thin_packs WHERE live * 4 < size * 3 AND file > ? ORDER BY file LIMIT ?`)
	return collect(q.Int(int64(after)).Int(int64(limit)), nil, func(q *sqlite.Stmt) Pack {
		return Pack{File: readFile(q), Size: q.ReadUint(), Live: q.ReadInt()}
	})
}

// DeletePack forgets a pack that has no segments.
func (db *DB) DeletePack(file extent.File) error {
	return db.conn.Query(`DELETE FROM packs WHERE file = ?`).Int(int64(file)).Run()
}
