package attrdb

import (
	"bytes"

	"osdtarget/internal/storage/sqlite"
)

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
	return bindAttr(db.in(sql, r.Partition), r.Attr).Blob(r.Max).Blob(r.Min)
}

const inRange = ` FROM attrs INDEXED BY attrs_by_value WHERE part = ?1 AND page = ?2 AND number = ?3`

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
func (s *RangeScan) Step(db *DB, into []ID, limit int) (_ []ID, err error) {
	for limit += len(into); err == nil && !s.done && len(into) < limit; {
		into, err = s.step(db, into, limit-len(into))
	}
	return into, err
}

func (s *RangeScan) step(db *DB, into []ID, limit int) ([]ID, error) {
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
		limit--
		if limit == 0 {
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
