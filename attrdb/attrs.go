package attrdb

import (
	"bytes"

	"osdtarget/internal/storage/sqlite"
)

// AttrID identifies an attribute of an object.
type AttrID struct {
	Page, Number uint32
}

func bindAttr(q *sqlite.Stmt, id AttrID) *sqlite.Stmt {
	return q.Int(int64(id.Page)).Int(int64(id.Number))
}

// Attr returns the value of an attribute, or nil if it is undefined.
func (db *DB) Attr(key Key, id AttrID) ([]byte, error) {
	q := bindAttr(db.keyed(`SELECT value FROM attrs WHERE part = ? AND id = ? AND page = ? AND number = ?`, key), id)
	var value []byte
	if q.Next() {
		value = bytes.Clone(q.ReadBlob())
	}
	return value, q.Done()
}

// SetAttr stores the value of an attribute. An empty one undefines it.
func (db *DB) SetAttr(key Key, id AttrID, value []byte) error {
	if len(value) == 0 {
		return bindAttr(db.keyed(`DELETE FROM attrs WHERE part = ? AND id = ? AND page = ? AND number = ?`, key), id).Run()
	}
	return bindAttr(db.keyed(`INSERT OR FAIL INTO attrs VALUES (?, ?, ?, ?, ?)
		ON CONFLICT DO UPDATE SET value = excluded.value`, key), id).Blob(value).Run()
}

// Attrs calls visit for an object's attributes on the pages from first to last,
// in order, until it returns an error. The value is valid only during the call.
func (db *DB) Attrs(key Key, first, last uint32, visit func(AttrID, []byte) error) error {
	q := db.keyed(`SELECT page, number, value FROM attrs INDEXED BY attrs_by_object WHERE part = ? AND id = ? AND page BETWEEN ? AND ?
		ORDER BY page, number`, key).Int(int64(first)).Int(int64(last))
	for q.Next() {
		if err := visit(AttrID{uint32(q.ReadInt()), uint32(q.ReadInt())}, q.ReadBlob()); err != nil {
			_ = q.Done() // the visitor's error came first
			return err
		}
	}
	return q.Done()
}

// Column calls visit for each object within a run of IDs that has an attribute, in order.
// The value is valid only during the call.
func (db *DB) Column(partition ID, id AttrID, within Run, visit func(ID, []byte)) error {
	return scan(within, func() *sqlite.Stmt {
		return bindAttr(db.in(`SELECT id, value FROM attrs WHERE part = ? AND page = ? AND number = ? AND id BETWEEN ? AND ? ORDER BY id`, partition), id)
	}, func(q *sqlite.Stmt, object ID) bool {
		visit(object, q.ReadBlob())
		return true
	})
}

// IsUsed reports whether any object of a partition has an attribute.
func (db *DB) IsUsed(partition ID, id AttrID) (bool, error) {
	q := db.in(`SELECT 1 FROM attrs WHERE part = ? AND page = ? AND number = ?`, partition)
	found, err := bindAttr(q, id).Scalar()
	return found != 0, err
}

// Pages lists the pages on which an object has attributes stored, in order.
func (db *DB) Pages(key Key) ([]uint32, error) {
	q := db.keyed(`SELECT DISTINCT page FROM attrs INDEXED BY attrs_by_object WHERE part = ? AND id = ? ORDER BY page`, key)
	return collect(q, nil, func(q *sqlite.Stmt) uint32 { return uint32(q.ReadInt()) })
}

// SetOnRun stores an attribute on consecutive user objects, or undefines it if the
// value is empty. With counted, it adds to their used capacity and returns the sum.
// Unless now is 0, it is their new time of modified attributes.
func (db *DB) SetOnRun(partition ID, r Run, id AttrID, value []byte, counted bool, now Millis) (growth int64, err error) {
	const objects, values = ` part = ?1 AND id BETWEEN ?2 AND ?3 `, ` AND page = ?4 AND number = ?5 `
	onRun := func(sql string) *sqlite.Stmt { return db.keyed(sql, Key{partition, r.First}).Int(int64(r.Last)) }
	with := func(sql string) *sqlite.Stmt { return bindAttr(onRun(sql), id).Blob(value) }
	q := with(`SELECT count(*), sum(length(value)), sum(length(value) != length(?6)) FROM attrs WHERE` + objects + values)
	q.Next()
	defined, oldBytes, resized, count := q.ReadInt(), q.ReadInt(), q.ReadInt(), int64(r.Last-r.First)+1
	if err = q.Done(); counted {
		growth = count*int64(len(value)) - oldBytes
	}
	run := func(needed bool, start func() *sqlite.Stmt) {
		if needed && err == nil {
			err = start().Run()
		}
	}
	run(counted && (resized > 0 || defined < count), func() *sqlite.Stmt {
		return with(`UPDATE OR FAIL objects AS o SET used = used + length(?6) -
			coalesce((SELECT length(value) FROM attrs a WHERE a.part = ?1 AND a.id = o.id` + values + `), 0) WHERE` + objects)
	})
	run(now != 0, func() *sqlite.Stmt {
		return onRun(`UPDATE OR FAIL objects SET attrs_modified = ?4 - created WHERE` + objects).Int(int64(now))
	})
	run(len(value) == 0, func() *sqlite.Stmt { return bindAttr(onRun(`DELETE FROM attrs WHERE`+objects+values), id) })
	run(len(value) > 0 && defined > 0, func() *sqlite.Stmt {
		return with(`UPDATE OR FAIL attrs SET value = ?6 WHERE +value != ?6 AND` + objects + values)
	})
	run(len(value) > 0 && defined < count, func() *sqlite.Stmt {
		return with(`INSERT OR IGNORE INTO attrs SELECT ?1, id, ?4, ?5, ?6 FROM objects WHERE` + objects)
	})
	return growth, err
}
