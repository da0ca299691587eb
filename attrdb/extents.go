package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Extents returns an object's extent map.
func (db *DB) Extents(key Key) (extent.Map, error) {
	q := db.keyed(`SELECT start, length, blob, at FROM extents WHERE part = ? AND id = ? ORDER BY start`, key)
	return collect(q, nil, readExtent)
}

func readExtent(q *sqlite.Stmt) extent.Extent {
	return extent.Extent{Offset: q.ReadUint(), Length: q.ReadUint(), Blob: readBlobID(q), At: q.ReadUint()}
}

// ChangeExtents stores an edit of an object's map.
func (db *DB) ChangeExtents(key Key, c extent.Change) error {
	if len(c.Old) > 0 && len(c.New) > 0 {
		// Sequential writes only lengthen an extent, which leaves the index alone.
		old, grown := c.Old[0], c.New[0]
		if old.Offset == grown.Offset && old.Aligns(grown) {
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
	return nil
}

// DataOfRun calls visit for each user object within a run of IDs, in order, with its length and its extent map.
func (db *DB) DataOfRun(partition ID, within Run, visit func(id ID, length uint64, extents extent.Map)) error {
	const sql = `SELECT o.id, o.length, e.start, e.length, e.blob, e.at FROM objects o LEFT JOIN extents e USING (part, id)
		WHERE o.part = ? AND o.kind = 128 AND o.id BETWEEN ? AND ? ORDER BY o.id, e.start`
	var (
		current ID
		length  uint64
		extents extent.Map
	)
	err := scan(within, func() *sqlite.Stmt { return db.in(sql, partition) }, func(q *sqlite.Stmt, id ID) bool {
		if id != current && current != 0 {
			visit(current, length, extents)
			extents = nil
		}
		current, length = id, q.ReadUint()
		if e := readExtent(q); e.Length > 0 {
			extents = append(extents, e)
		}
		return true
	})
	if err == nil && current != 0 {
		visit(current, length, extents)
	}
	return err
}
