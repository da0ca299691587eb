package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Version is one commit of a versioned object.
type Version struct {
	Number uint64
	Time   Millis
	Length uint64
}

// AddVersion records a commit.
func (db *DB) AddVersion(key Key, v Version) error {
	return db.keyed(`REPLACE INTO versions VALUES (?, ?, ?, ?, ?)`, key).Uint(v.Number).Int(int64(v.Time)).Uint(v.Length).Run()
}

// Versions returns up to limit versions of an object, from first on.
func (db *DB) Versions(key Key, first uint64, limit int) ([]Version, error) {
	q := db.keyed(`SELECT version, time, length FROM versions WHERE part = ? AND id = ? AND version >= ? ORDER BY version LIMIT ?`, key)
	return collect(q.Uint(first).Int(int64(limit)), nil, func(q *sqlite.Stmt) Version {
		return Version{q.ReadUint(), Millis(q.ReadInt()), q.ReadUint()}
	})
}

// AddUndo records one step of how to take a commit back. Steps count up within their version.
func (db *DB) AddUndo(key Key, version uint64, step int, u extent.Undo) error {
	var inserts int64
	if u.Inserts {
		inserts = 1
	}
	q := db.keyed(`INSERT INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`, key).Uint(version).Int(int64(step))
	return bindPlace(q.Int(inserts).Uint(u.Offset), u.Place()).Run()
}

// Undos calls visit with the steps that lead from an object's newest version back to this one.
func (db *DB) Undos(key Key, version uint64, visit func(extent.Undo)) error {
	q := db.keyed(`SELECT inserts, start, blob, at, length FROM history WHERE part = ? AND id = ? AND version > ?
		ORDER BY version DESC, step DESC`, key).Uint(version)
	for q.Next() {
		inserts, start, p := q.ReadInt() != 0, q.ReadUint(), readPlace(q)
		visit(extent.Undo{Extent: extent.Extent{Offset: start, Length: p.Length, Blob: p.Blob, At: p.At}, Inserts: inserts})
	}
	return q.Done()
}

// DeleteVersions forgets the versions of an object before oldest, and returns the places that they pointed to.
func (db *DB) DeleteVersions(key Key, oldest uint64) ([]extent.Place, error) {
	const steps = ` FROM history WHERE part = ? AND id = ? AND version <= ?`
	places, err := collect(db.keyed(`SELECT blob, at, length`+steps+` AND +blob != 0`, key).Uint(oldest), nil, readPlace)
	if err == nil {
		err = db.keyed(`DELETE`+steps, key).Uint(oldest).Run()
	}
	if err == nil {
		err = db.keyed(`DELETE FROM versions WHERE part = ? AND id = ? AND version < ?`, key).Uint(oldest).Run()
	}
	return places, err
}
