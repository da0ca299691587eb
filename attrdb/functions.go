package attrdb

import "bytes"

// AddFunction stores a function's code. Slot is the number of the attribute that describes it.
func (db *DB) AddFunction(key Key, slot uint32, code []byte) error {
	if err := db.keyed(`INSERT INTO functions VALUES (?, ?, ?)`, key).Int(int64(slot)).Run(); err != nil {
		return err
	}
	return db.keyed(`INSERT INTO code VALUES (?, ?, ?)`, key).Blob(code).Run()
}

// FunctionSlot returns a function's slot, or 0 if there is no such function.
func (db *DB) FunctionSlot(key Key) (uint32, error) {
	slot, err := db.keyed(`SELECT slot FROM functions WHERE part = ? AND id = ?`, key).Scalar()
	return uint32(slot), err
}

// FunctionCode returns a function's code, or nil.
func (db *DB) FunctionCode(key Key) (code []byte, err error) {
	q := db.keyed(`SELECT code FROM code WHERE part = ? AND id = ?`, key)
	if q.Next() {
		code = bytes.Clone(q.ReadBlob())
	}
	return code, q.Done()
}

// DeleteFunction removes a function's code.
func (db *DB) DeleteFunction(key Key) error {
	if err := db.keyed(`DELETE FROM functions WHERE part = ? AND id = ?`, key).Run(); err != nil {
		return err
	}
	return db.keyed(`DELETE FROM code WHERE part = ? AND id = ?`, key).Run()
}

// UndefineWhere undefines an attribute on each object of a partition where it has this value.
func (db *DB) UndefineWhere(partition ID, id AttrID, value []byte) error {
	q := db.in(`DELETE FROM attrs WHERE part = ? AND page = ? AND number = ? AND value = ?`, partition)
	return bindAttr(q, id).Blob(value).Run()
}
