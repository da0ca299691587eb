package attrdb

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
