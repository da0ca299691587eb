package attrdb

import (
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Change is a reason why a crash may leave bytes other than their checksums say.
type Change uint8

// The reasons. The database stores their values.
const (
	// Growth is new bytes that have not been synced.
	Growth Change = 0
	// Opening is a range in which bytes may be overwritten.
	Opening Change = 1
	// LastOverwrite is the newest write in place of a blob, which may be under way.
	LastOverwrite Change = 2
)

// Unsynced is a place that may not be on the disk as the database has it.
type Unsynced struct {
	extent.Place
	File   extent.File
	Change Change
}

func (db *DB) unsynced(sql string, u Unsynced) *sqlite.Stmt {
	return db.conn.Query(sql).Int(int64(u.Blob)).Int(int64(u.Change)).Uint(u.End()).Uint(u.At).Int(int64(u.File))
}

// AddUnsynced records a place. Growth joins the growth just before it, and a last overwrite replaces the one before.
func (db *DB) AddUnsynced(u Unsynced) error {
	switch u.Change {
	case LastOverwrite:
		return db.unsynced(`REPLACE INTO last_overwrites VALUES (?1, ?3, ?4, ?5)`, u).Run()
	case Growth:
		err := db.unsynced(`UPDATE OR FAIL unsynced SET end = ?3 WHERE blob = ?1 AND change = ?2 AND end = ?4 AND file = ?5`, u).Run()
		if err != nil || db.conn.Changes() > 0 {
			return err
		}
	}
	return db.unsynced(`INSERT INTO unsynced VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET at = min(at, excluded.at)`, u).Run()
}

// DropUnsynced forgets a place that has been synced. What has joined it since stays.
func (db *DB) DropUnsynced(u Unsynced) error {
	if u.Change == LastOverwrite {
		return db.conn.Query(`DELETE FROM last_overwrites WHERE blob = ?`).Int(int64(u.Blob)).Run()
	}
	err := db.unsynced(`DELETE FROM unsynced WHERE blob = ?1 AND change = ?2 AND end = ?3 AND file = ?5`, u).Run()
	if err != nil || db.conn.Changes() > 0 || u.Change != Growth {
		return err
	}
	return db.unsynced(`UPDATE OR FAIL unsynced SET at = ?3 WHERE blob = ?1 AND change = ?2 AND end > ?3 AND at < ?3 AND file = ?5`, u).Run()
}

// UnsyncedIn appends the unsynced places of the blobs from first to last.
func (db *DB) UnsyncedIn(into []Unsynced, first, last extent.Blob) ([]Unsynced, error) {
	q := db.conn.Query(`SELECT blob, at, end - at, file, change FROM unsynced WHERE blob BETWEEN ?1 AND ?2
		UNION ALL SELECT blob, at, end - at, file, 2 FROM last_overwrites WHERE blob BETWEEN ?1 AND ?2`)
	return collect(q.Int(int64(first)).Int(int64(last)), into, func(q *sqlite.Stmt) Unsynced {
		return Unsynced{Place: readPlace(q), File: readFile(q), Change: Change(q.ReadInt())}
	})
}
