package attrdb

import "osdtarget/internal/sqlite"

// AddMember puts an object in a collection, and reports whether it was not in it before.
func (db *DB) AddMember(collection Key, id ID) (bool, error) {
	err := db.keyed(`INSERT OR IGNORE INTO members VALUES (?, ?, ?)`, collection).Int(int64(id)).Run()
	return db.conn.Changes() > 0, err
}

// RemoveMember takes an object out of a collection.
func (db *DB) RemoveMember(collection Key, id ID) error {
	return db.keyed(`DELETE FROM members WHERE part = ? AND collection = ? AND id = ?`, collection).Int(int64(id)).Run()
}

// IsMember reports whether an object is in a collection.
func (db *DB) IsMember(collection Key, id ID) (bool, error) {
	found, err := db.keyed(`SELECT 1 FROM members WHERE part = ? AND collection = ? AND id = ?`, collection).
		Int(int64(id)).Scalar()
	return found != 0, err
}

// CollectionsOf lists the collections that an object is in.
func (db *DB) CollectionsOf(object Key) ([]ID, error) {
	return collect(db.keyed(`SELECT collection FROM members INDEXED BY members_by_object
		WHERE part = ? AND id = ?`, object), nil, readID)
}

// ClearMembers empties a collection.
func (db *DB) ClearMembers(collection Key) error {
	return db.keyed(`DELETE FROM members WHERE part = ? AND collection = ?`, collection).Run()
}

// UndefineOnMembers undefines, on a collection's members, each attribute of a page that has this value.
func (db *DB) UndefineOnMembers(collection Key, page uint32, value []byte) error {
	return db.keyed(`DELETE FROM attrs INDEXED BY attrs_by_object WHERE part = ?1 AND page = ?3 AND +value = ?4
		AND id IN (SELECT id FROM members WHERE part = ?1 AND collection = ?2)`, collection).
		Int(int64(page)).Blob(value).Run()
}

// SetOnMembers stores an attribute on every member of a collection, or undefines it if the
// value is empty. With counted, it returns by how many bytes the members' used capacity
// has grown. Unless now is 0, it is their new time of modified attributes.
func (db *DB) SetOnMembers(collection Key, id AttrID, value []byte, counted bool, now Millis) (growth int64, err error) {
	const members = ` (SELECT id FROM members WHERE part = ?1 AND collection = ?2) `
	const change = ` length(?5) - coalesce((SELECT length(value) FROM attrs a
		WHERE a.part = ?1 AND a.page = ?3 AND a.number = ?4 AND a.id = o.id), 0) `
	with := func(sql string) *sqlite.Stmt { return bindAttr(db.keyed(sql, collection), id).Blob(value) }
	var resized int64
	if counted {
		q := with(`SELECT sum(change), sum(change != 0) FROM (SELECT` + change + `AS change FROM members o
			WHERE part = ?1 AND collection = ?2 LIMIT -1 OFFSET 0)`) // the offset keeps SQLite from looking each up twice
		q.Next()
		growth, resized = q.ReadInt(), q.ReadInt()
		err = q.Done()
	}
	if err == nil && resized > 0 {
		err = with(`UPDATE OR FAIL objects AS o SET used = used +` + change + `WHERE part = ?1 AND id IN` + members).Run()
	}
	if err == nil && now != 0 {
		err = db.keyed(`UPDATE OR FAIL objects SET attrs_modified = ?3 - created WHERE part = ?1 AND id IN`+members, collection).Int(int64(now)).Run()
	}
	if err != nil {
		return 0, err
	}
	if len(value) == 0 {
		return growth, with(`DELETE FROM attrs WHERE part = ?1 AND page = ?3 AND number = ?4 AND length(?5) = 0 AND id IN` + members).Run()
	}
	return growth, with(`INSERT OR FAIL INTO attrs SELECT ?1, id, ?3, ?4, ?5 FROM members WHERE part = ?1 AND collection = ?2
		ON CONFLICT DO UPDATE SET value = ?5 WHERE value != ?5`).Run()
}
