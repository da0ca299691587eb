package attrdb

import (
	"math"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

// Records is consecutive records of a fork with one version and one size. Their
// bytes lie side by side in one place, which has blob 0 if there are none.
type Records struct {
	Fork, First, Last uint64
	Version           uint64
	extent.Place
}

// ordered stores a fork or key with its top bit flipped, so that SQLite sorts it unsigned.
func ordered(n uint64) int64 { return int64(n ^ 1<<63) }

func readOrdered(q *sqlite.Stmt) uint64 { return q.ReadUint() ^ 1<<63 }

// AddRecords stores records where there are none.
func (db *DB) AddRecords(key Key, r Records) error {
	q := db.keyed(`INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`, key)
	return bindPlace(q.Int(ordered(r.Fork)).Int(ordered(r.Last)).Int(ordered(r.First)).Uint(r.Version), r.Place).Run()
}

// DeleteRecords removes what one call of [DB.AddRecords] stored.
func (db *DB) DeleteRecords(key Key, r Records) error {
	return db.keyed(`DELETE FROM records WHERE part = ? AND id = ? AND fork = ? AND last = ?`, key).Int(ordered(r.Fork)).Int(ordered(r.Last)).Run()
}

// EachRecords calls visit for an object's records in order, from those that
// reach this key of this fork on, until it returns false.
func (db *DB) EachRecords(key Key, fork, from uint64, visit func(Records) (more bool)) error {
	q := db.keyed(`SELECT fork, first, last, version, blob, at, length FROM records
		WHERE part = ? AND id = ? AND (fork, last) >= (?, ?) ORDER BY fork, last`, key).Int(ordered(fork)).Int(ordered(from))
	for more := true; more && q.Next(); {
		more = visit(Records{readOrdered(q), readOrdered(q), readOrdered(q), q.ReadUint(), readPlace(q)})
	}
	return q.Done()
}

// NextWithRecords returns the first object of a partition, from from on, that has
// records. With partition 0 it returns such a partition instead. 0 means none.
func (db *DB) NextWithRecords(partition, from ID) (next ID, err error) {
	sql := `SELECT id FROM records WHERE part = ?1 AND id BETWEEN ?2 AND ?3 ORDER BY id`
	if partition == 0 {
		sql = `SELECT id FROM partitions p WHERE id BETWEEN ?2 AND ?3 AND EXISTS (SELECT 1 FROM records WHERE part = p.shelf) ORDER BY id`
	}
	err = scan(Run{from, math.MaxUint64}, func() *sqlite.Stmt { return db.in(sql, partition) },
		func(_ *sqlite.Stmt, id ID) bool {
			next = id
			return false
		})
	return next, err
}
