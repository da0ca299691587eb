package attrdb

import (
	"iter"
	"math"

	"osdtarget/internal/storage/sqlite"
)

// Set names a set of IDs that can be listed.
type Set struct {
	// Of is the root, a partition or a collection.
	Of Key
	// Collections asks for a partition's collections in place of its user objects.
	Collections bool
}

// Member returns the key of the set's member with this ID.
func (s Set) Member(id ID) Key {
	if s.Of.Partition == 0 {
		return Key{Partition: id}
	}
	return Key{s.Of.Partition, id}
}

// IsPartition reports whether s is the user objects of a partition.
func (s Set) IsPartition() bool { return s.Of.Partition != 0 && s.Of.ID == 0 && !s.Collections }

// Run is consecutive IDs. The runs table holds a partition's user objects so, and
// a listing then reads one row for each gap rather than for each object.
type Run struct{ First, Last ID }

// IDs appends up to limit IDs of a set to into, in order, starting at from.
func (db *DB) IDs(into []ID, set Set, from ID, limit int) ([]ID, error) {
	limit += len(into)
	err := db.eachRun(set, from, func(r Run) bool {
		for id := r.First; len(into) < limit; id++ {
			into = append(into, id)
			if id == r.Last {
				break
			}
		}
		return len(into) < limit
	})
	return into, err
}

// Count counts the IDs of a set from from on, in up to limit rows. It returns where to go on, or 0 at the end.
func (db *DB) Count(set Set, from ID, limit int) (count uint64, next ID, err error) {
	err = db.eachRun(set, from, func(r Run) bool {
		limit--
		if limit < 0 {
			next = r.First
		} else {
			count += uint64(r.Last-r.First) + 1
		}
		return next == 0
	})
	return count, next, err
}

// eachRun calls visit for the runs of a set from from on, until it returns false.
func (db *DB) eachRun(set Set, from ID, visit func(Run) bool) error {
	sql := `SELECT last, first FROM runs WHERE part = ?1 AND last BETWEEN ?3 AND ?4 ORDER BY last`
	switch {
	case set.Of.Partition == 0:
		sql = `SELECT id FROM partitions WHERE id BETWEEN ?3 AND ?4 ORDER BY id`
	case set.Of.ID != 0:
		sql = `SELECT id FROM members WHERE part = ?1 AND collection = ?2 AND id BETWEEN ?3 AND ?4 ORDER BY id`
	case set.Collections:
		sql = `SELECT id FROM objects INDEXED BY collections
			WHERE part = ?1 AND kind BETWEEN 64 AND 65 AND id BETWEEN ?3 AND ?4 ORDER BY id`
	}
	hasRuns := set.IsPartition()
	return scan(Run{from, math.MaxUint64}, func() *sqlite.Stmt { return db.keyed(sql, set.Of) }, func(q *sqlite.Stmt, last ID) bool {
		if hasRuns {
			return visit(Run{max(from, readID(q)), last})
		}
		return visit(Run{last, last})
	})
}

// TakenIDs is [DB.IDs] for a partition's collections and user objects together.
func (db *DB) TakenIDs(into []ID, partition, from ID, limit int) ([]ID, error) {
	limit += len(into)
	err := scan(Run{from, math.MaxUint64}, func() *sqlite.Stmt {
		return db.in(`SELECT id FROM objects WHERE part = ? AND id BETWEEN ? AND ? ORDER BY id`, partition)
	}, func(_ *sqlite.Stmt, id ID) bool {
		into = append(into, id)
		return len(into) < limit
	})
	return into, err
}

// scan calls visit for each row of a statement whose last two parameters bound
// the ID in its first column. SQLite sorts the upper half of the IDs first, so
// each half gets a query of its own.
func scan(within Run, start func() *sqlite.Stmt, visit func(*sqlite.Stmt, ID) (more bool)) error {
	for _, half := range [...]Run{{within.First, min(within.Last, math.MaxInt64)}, {max(within.First, math.MaxInt64+1), within.Last}} {
		if half.First > half.Last {
			continue
		}
		q, more := start().Int(int64(half.First)).Int(int64(half.Last)), true
		for more && q.Next() {
			more = visit(q, readID(q))
		}
		if err := q.Done(); err != nil || !more {
			return err
		}
	}
	return nil
}

// addRun adds new user objects to the runs table. They join the run just below
// them, if there is one; IDs that are made in falling order stay apart.
func (db *DB) addRun(partition ID, r Run) error {
	if r.First != math.MaxInt64+1 {
		err := db.keyed(`UPDATE OR FAIL runs SET last = ?3 WHERE part = ?1 AND last = ?2`, Key{partition, r.First - 1}).Int(int64(r.Last)).Run()
		if err != nil || db.conn.Changes() > 0 {
			return err
		}
	}
	return db.keyed(`INSERT INTO runs VALUES (?, ?, ?)`, Key{partition, r.Last}).Int(int64(r.First)).Run()
}

// cutRuns takes consecutive user objects out of the runs that they are in.
func (db *DB) cutRuns(partition ID, gone Run) error {
	for {
		var r Run
		q := db.keyed(`SELECT first, last FROM runs WHERE part = ?1 AND last >= ?2 ORDER BY last LIMIT 1`, Key{partition, gone.First})
		if q.Next() {
			r = Run{readID(q), readID(q)}
		}
		err := q.Done()
		isApart := r.First > gone.Last || r.Last < gone.First
		if err != nil || isApart {
			return err // the checker reports an object that is in no run
		}
		if r.Last <= gone.Last {
			err = db.keyed(`DELETE FROM runs WHERE part = ? AND last = ?`, Key{partition, r.Last}).Run()
		} else {
			err = db.keyed(`UPDATE OR FAIL runs SET first = ?3 WHERE part = ?1 AND last = ?2`, Key{partition, r.Last}).Int(int64(gone.Last + 1)).Run()
		}
		if err == nil && r.First < gone.First {
			err = db.keyed(`INSERT INTO runs VALUES (?, ?, ?)`, Key{partition, gone.First - 1}).Int(int64(r.First)).Run()
		}
		if err != nil || r.Last >= gone.Last {
			return err
		}
		gone.First = r.Last + 1
	}
}

// RunsOf yields the runs among IDs that are in order. None crosses the point where SQLite's order differs.
func RunsOf(ids []ID) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for len(ids) > 0 {
			n := 1
			for n < len(ids) && ids[n] == ids[n-1]+1 && ids[n] != math.MaxInt64+1 {
				n++
			}
			if !yield(Run{ids[0], ids[n-1]}) {
				return
			}
			ids = ids[n:]
		}
	}
}
