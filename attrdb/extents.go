package attrdb

import (
	"osdtarget/internal/extent"
	"osdtarget/internal/sqlite"
)

func readBlobID(q *sqlite.Stmt) extent.Blob { return extent.Blob(q.ReadInt()) }

// Extents returns an object's extent map.
func (db *DB) Extents(key Key) (extent.Map, error) {
	q := db.keyed(`SELECT start, length, blob, at FROM extents WHERE part = ? AND id = ? ORDER BY start`, key)
	return collect(q, nil, func(q *sqlite.Stmt) extent.Extent {
		return extent.Extent{Offset: q.ReadUint(), Length: q.ReadUint(), Blob: readBlobID(q), At: q.ReadUint()}
	})
}

// ChangeExtents stores an edit of an object's map, and lists what it freed as garbage.
func (db *DB) ChangeExtents(key Key, c extent.Change) error {
	if len(c.Old) > 0 && len(c.New) > 0 {
		// Sequential writes only lengthen an extent, which leaves the index alone.
		if old, grown := c.Old[0], c.New[0]; old.Offset == grown.Offset && old.Blob == grown.Blob && old.At == grown.At {
			err := db.keyed(`UPDATE OR FAIL extents SET length = ?4 WHERE part = ?1 AND id = ?2 AND start = ?3`, key).
				Uint(grown.Offset).Uint(grown.Length).Run()
			if err != nil {
				return err
			}
			c.Old, c.New = c.Old[1:], c.New[1:]
		}
	}
	if len(c.Old) > 0 {
		err := db.keyed(`DELETE FROM extents WHERE part = ? AND id = ? AND start BETWEEN ? AND ?`, key).
			Uint(c.Old[0].Offset).Uint(c.Old[len(c.Old)-1].Offset).Run()
		if err != nil {
			return err
		}
	}
	for _, e := range c.New {
		err := db.keyed(`INSERT INTO extents VALUES (?, ?, ?, ?, ?, ?)`, key).
			Uint(e.Offset).Uint(e.Length).Int(int64(e.Blob)).Uint(e.At).Run()
		if err != nil {
			return err
		}
	}
	for _, e := range c.Freed {
		if err := db.conn.Query(`INSERT INTO garbage VALUES (?, ?, ?)`).Int(int64(e.Blob)).Uint(e.At).Uint(e.Length).Run(); err != nil {
			return err
		}
	}
	return nil
}

// BlobEnd returns the end of the last bytes of a blob that an object uses, or 0 if none does.
func (db *DB) BlobEnd(blob extent.Blob) (uint64, error) {
	end, err := db.conn.Query(`SELECT at + length FROM extents WHERE blob = ? ORDER BY at DESC LIMIT 1`).
		Int(int64(blob)).Scalar()
	return uint64(end), err
}

// LastBlob returns the highest blob that the database names.
func (db *DB) LastBlob() (extent.Blob, error) {
	last, err := db.conn.Query(`SELECT max(coalesce((SELECT max(blob) FROM extents), 0),
		coalesce((SELECT max(blob) FROM garbage), 0), coalesce((SELECT max(blob) FROM unsynced), 0))`).Scalar()
	return extent.Blob(last), err
}

// Garbage is a range of a blob that an object has stopped using.
type Garbage struct {
	Entry      int64
	Blob       extent.Blob
	At, Length uint64
}

// GarbageAfter returns up to limit entries that follow this one.
func (db *DB) GarbageAfter(entry int64, limit int) ([]Garbage, error) {
	q := db.conn.Query(`SELECT rowid, blob, at, length FROM garbage WHERE rowid > ? ORDER BY rowid LIMIT ?`).Int(entry).Int(int64(limit))
	return collect(q, nil, func(q *sqlite.Stmt) Garbage { return Garbage{q.ReadInt(), readBlobID(q), q.ReadUint(), q.ReadUint()} })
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
