package attrdb

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// shelfTable is a table whose rows are on shelves.
type shelfTable struct {
	name string
	// key is the primary key after "part", and columns are all columns after it, in the table's order.
	key     []string
	columns string
	// value is a column that can be long, if there is one.
	value string
	// hasPlaces is set if the rows point into blobs.
	hasPlaces bool
}

// Those with data come first, so that clearing a shelf frees most of its space early.
var shelfTables = []shelfTable{
	{name: "extents", key: []string{"id", "start"}, columns: "id, start, length, blob, at", hasPlaces: true},
	{name: "history", key: []string{"id", "version", "step"}, columns: "id, version, step, inserts, start, blob, at, length", hasPlaces: true},
	{name: "records", key: []string{"id", "fork", "last"}, columns: "id, fork, last, first, version, blob, at, length", hasPlaces: true},
	{name: "versions", key: []string{"id", "version"}, columns: "id, version, time, length"},
	{name: "attrs", key: []string{"page", "number", "id"}, columns: "id, page, number, value", value: "value"},
	{name: "members", key: []string{"collection", "id"}, columns: "collection, id"},
	{name: "functions", key: []string{"id"}, columns: "id, slot"},
	{name: "code", key: []string{"id"}, columns: "id, code", value: "code"},
	{name: "runs", key: []string{"last"}, columns: "last, first"},
	{name: "objects", key: []string{"id"}, columns: "id, " + objectColumns},
}

// bytesPerRow is how many bytes of a long value cost a step as much as one row does.
const bytesPerRow = 2048

// from names the table for a scan in the order of its key. Left to itself SQLite
// goes through attrs by value, and so through its other two b-trees at random.
func (t shelfTable) from() string {
	return fmt.Sprintf(" FROM %s INDEXED BY sqlite_autoindex_%[1]s_1 WHERE part = ?1", t.name)
}

// compared returns a condition on the key, whose parameters start at this number.
func (t shelfTable) compared(operator string, firstParam int) string {
	params := make([]string, len(t.key))
	for i := range params {
		params[i] = fmt.Sprint("?", firstParam+i)
	}
	return fmt.Sprintf(" AND (%s) %s (%s)", strings.Join(t.key, ", "), operator, strings.Join(params, ", "))
}

func bindAll(q *sqlite.Stmt, values []int64) *sqlite.Stmt {
	for _, v := range values {
		q.Int(v)
	}
	return q
}

// ShelfWalk goes through all rows of a shelf, a step at a time. Other transactions may come between its steps.
type ShelfWalk struct {
	shelf Shelf
	table int
	// first is the key where the next step starts, or nil for the table's first.
	first []int64
}

// WalkShelf starts a walk of a loose shelf.
func WalkShelf(shelf Shelf) *ShelfWalk { return &ShelfWalk{shelf: shelf} }

// WalkPartition starts a walk of a partition's shelf.
func (db *DB) WalkPartition(partition ID) *ShelfWalk { return WalkShelf(db.index.shelfOf(partition)) }

// Done reports whether the walk has reached its end.
func (w *ShelfWalk) Done() bool { return w.table == len(shelfTables) }

// Copy copies about limit more rows to another shelf, and returns the places that they point to.
func (w *ShelfWalk) Copy(db *DB, to Shelf, limit int) ([]extent.Place, error) {
	return w.step(db, limit, func(t shelfTable, rows string) string {
		return fmt.Sprintf("INSERT OR FAIL INTO %s SELECT ?%d, %s%s", t.name, 2+2*len(t.key), t.columns, rows)
	}, int64(to))
}

// Delete deletes about limit more rows, and returns the places that they pointed to.
func (w *ShelfWalk) Delete(db *DB, limit int) ([]extent.Place, error) {
	return w.step(db, limit, func(_ shelfTable, rows string) string { return "DELETE" + rows })
}

func (w *ShelfWalk) step(db *DB, limit int, statement func(t shelfTable, rows string) string, more ...int64) (places []extent.Place, err error) {
	for limit > 0 && !w.Done() {
		t := shelfTables[w.table]
		span, err := w.measure(db, t, limit)
		if err != nil {
			return nil, err
		}
		if span.cost > 0 {
			q := db.conn.Query(statement(t, t.from()+t.compared(">=", 2)+t.compared("<=", 2+len(t.key))))
			if err := bindAll(q.Int(int64(w.shelf)), slices.Concat(span.first, span.last, more)).Run(); err != nil {
				return nil, err
			}
		}
		places, limit, w.first = append(places, span.places...), limit-span.cost, span.next
		if span.next == nil {
			w.table++
		}
	}
	return places, nil
}

// rowSpan is the rows of one table that a step takes.
type rowSpan struct {
	// next is the key after the last, or nil at the table's end.
	first, last, next []int64
	cost              int
	places            []extent.Place
}

func (w *ShelfWalk) measure(db *DB, t shelfTable, limit int) (rowSpan, error) {
	span := rowSpan{first: w.first, last: make([]int64, len(t.key))}
	if span.first == nil {
		span.first = slices.Repeat([]int64{math.MinInt64}, len(t.key))
	}
	key, others := strings.Join(t.key, ", "), ", 0"
	if t.value != "" {
		others = ", length(" + t.value + ")"
	}
	if t.hasPlaces {
		others += ", blob, at, length"
	}
	q := db.conn.Query("SELECT " + key + others + t.from() + t.compared(">=", 2) + " ORDER BY " + key)
	for bindAll(q.Int(int64(w.shelf)), span.first); span.next == nil && q.Next(); {
		into := span.last
		if span.cost >= limit {
			span.next = make([]int64, len(t.key))
			into = span.next
		}
		for i := range into {
			into[i] = q.ReadInt()
		}
		if span.next == nil {
			span.add(q, t)
		}
	}
	return span, q.Done()
}

func (s *rowSpan) add(q *sqlite.Stmt, t shelfTable) {
	s.cost += 1 + int(q.ReadInt()/bytesPerRow)
	if !t.hasPlaces {
		return
	}
	if place := readPlace(q); place.Blob != 0 {
		s.places = append(s.places, place)
	}
}
