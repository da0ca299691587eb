package attrdb

import (
	"bytes"

	"osdtarget/internal/sqlite"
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
	q := db.keyed(`SELECT page, number, value FROM attrs WHERE part = ? AND id = ? AND page BETWEEN ? AND ?
		ORDER BY page, number`, key).Int(int64(first)).Int(int64(last))
	for q.Next() {
		if err := visit(AttrID{uint32(q.ReadInt()), uint32(q.ReadInt())}, q.ReadBlob()); err != nil {
			_ = q.Done() // the visitor's error came first
			return err
		}
	}
	return q.Done()
}

// Pages lists the pages on which an object has attributes stored, in order.
func (db *DB) Pages(key Key) ([]uint32, error) {
	q := db.keyed(`SELECT DISTINCT page FROM attrs WHERE part = ? AND id = ? ORDER BY page`, key)
	return collect(q, nil, func(q *sqlite.Stmt) uint32 { return uint32(q.ReadInt()) })
}

// ValueRange selects the objects of a partition whose attribute lies within
// inclusive bounds. An empty bound is open.
type ValueRange struct {
	Partition ID
	Attr      AttrID
	Min, Max  []byte
}

// Holds reports whether a value is defined and within the bounds.
func (r ValueRange) Holds(value []byte) bool {
	return len(value) > 0 && bytes.Compare(value, r.Min) >= 0 && (len(r.Max) == 0 || bytes.Compare(value, r.Max) <= 0)
}

func (db *DB) ranged(open, bounded string, r ValueRange) *sqlite.Stmt {
	sql := bounded
	if len(r.Max) == 0 {
		sql = open
	}
	return bindAttr(db.conn.Query(sql).Int(int64(r.Partition)), r.Attr).Blob(r.Max).Blob(r.Min)
}

const inRange = ` FROM attrs INDEXED BY attrs_by_value WHERE part = ?1 AND page = ?2 AND number = ?3`

// CountInRange counts the objects in a range, stopping at limit.
func (db *DB) CountInRange(r ValueRange, limit int) (int, error) {
	const count = `SELECT count(*) FROM (SELECT 1` + inRange + ` AND value >= ?5`
	n, err := db.ranged(count+` LIMIT ?6)`, count+` AND value <= ?4 LIMIT ?6)`, r).Int(int64(limit)).Scalar()
	return int(n), err
}

// RangeScan walks the objects in a range by value. Other statements may run between its steps.
type RangeScan struct {
	rest ValueRange
	// tied is set when the scan stopped at lastID among the objects whose value is rest.Min.
	tied   bool
	lastID ID
	done   bool
}

// NewRangeScan starts a scan of r.
func NewRangeScan(r ValueRange) *RangeScan { return &RangeScan{rest: r} }

// Done reports whether the scan has reached its end.
func (s *RangeScan) Done() bool { return s.done }

// Step appends up to limit more IDs to into.
func (s *RangeScan) Step(db *DB, into []ID, limit int) ([]ID, error) {
	var q *sqlite.Stmt
	if s.tied {
		const sql = `SELECT id, value` + inRange + ` AND value = ?5 AND id > ?6 ORDER BY id`
		q = db.ranged(sql, sql, s.rest).Int(int64(s.lastID))
	} else {
		const sql, order = `SELECT id, value` + inRange + ` AND value >= ?5`, ` ORDER BY value, id`
		q = db.ranged(sql+order, sql+` AND value <= ?4`+order, s.rest)
	}
	for q.Next() {
		s.lastID = readID(q)
		into = append(into, s.lastID)
		if limit--; limit == 0 {
			s.rest.Min, s.tied = bytes.Clone(q.ReadBlob()), true
			return into, q.Done()
		}
	}
	if s.tied {
		s.rest.Min, s.tied = append(s.rest.Min, 0), false // the next value up
	} else {
		s.done = true
	}
	return into, q.Done()
}
