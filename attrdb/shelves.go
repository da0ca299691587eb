package attrdb

import (
	"math"

	"osdtarget/internal/storage/sqlite"
)

// Shelf is the number under which a partition's rows are stored, in the column "part". Because it
// is not the partition's ID, one row can make a million others appear, vanish or change places.
// A shelf that is no partition's is loose: it is being filled with a copy, or being cleared.
type Shelf int64

const (
	rootShelf Shelf = 0
	// noShelf never has rows, and stands for a partition that does not exist.
	noShelf Shelf = 1
)

// shelfIndex is the table "partitions" in memory.
type shelfIndex struct {
	shelves    map[ID]Shelf
	partitions map[Shelf]ID
	// undo has what the open transaction has replaced.
	undo []shelving
	// lastTaken is where the search for a free shelf goes on.
	lastTaken Shelf
}

type shelving struct {
	partition ID
	shelf     Shelf
}

func (db *DB) loadShelves() error {
	db.index = shelfIndex{shelves: map[ID]Shelf{0: rootShelf}, partitions: map[Shelf]ID{rootShelf: 0}, lastTaken: noShelf}
	q := db.conn.Query(`SELECT id, shelf FROM partitions`)
	for q.Next() {
		db.index.put(shelving{partition: readID(q), shelf: Shelf(q.ReadInt())})
	}
	return q.Done()
}

func (x *shelfIndex) shelfOf(partition ID) Shelf {
	if shelf, found := x.shelves[partition]; found {
		return shelf
	}
	return noShelf
}

func (x *shelfIndex) put(s shelving) {
	delete(x.partitions, x.shelfOf(s.partition))
	delete(x.shelves, s.partition)
	if s.shelf != noShelf {
		x.shelves[s.partition], x.partitions[s.shelf] = s.shelf, s.partition
	}
}

func (x *shelfIndex) change(s shelving) {
	x.undo = append(x.undo, shelving{partition: s.partition, shelf: x.shelfOf(s.partition)})
	x.put(s)
}

func (x *shelfIndex) commit() { x.undo = x.undo[:0] }

func (x *shelfIndex) rollBack() {
	for ; len(x.undo) > 0; x.undo = x.undo[:len(x.undo)-1] {
		x.put(x.undo[len(x.undo)-1])
	}
}

// in starts a statement whose first parameter is a partition's shelf.
func (db *DB) in(sql string, partition ID) *sqlite.Stmt {
	return db.conn.Query(sql).Int(int64(db.index.shelfOf(partition)))
}

// scope returns the range of one partition's shelf, or of all if it is 0.
func (db *DB) scope(partition ID) (first, last int64) {
	if partition == 0 {
		return math.MinInt64, math.MaxInt64
	}
	shelf := int64(db.index.shelfOf(partition))
	return shelf, shelf
}

// PartitionOn returns the partition whose rows are on a shelf, if there is one.
func (db *DB) PartitionOn(shelf Shelf) (partition ID, found bool) {
	partition, found = db.index.partitions[shelf]
	return partition, found
}

// LooseShelf is one that is no partition's.
type LooseShelf struct {
	Shelf Shelf
	// Held is how many bytes of the device's used capacity it accounts for.
	Held uint64
}

// freeShelf returns one that has no rows. Low numbers keep every row short.
func (db *DB) freeShelf() (Shelf, error) {
	for {
		db.index.lastTaken++
		shelf := db.index.lastTaken
		if _, taken := db.index.partitions[shelf]; taken {
			continue
		}
		taken, err := db.conn.Query(`SELECT 1 FROM loose_shelves WHERE shelf = ?1 UNION ALL SELECT 1 FROM objects WHERE part = ?1`).
			Int(int64(shelf)).Scalar()
		if err != nil || taken == 0 {
			return shelf, err
		}
	}
}

// NewLooseShelf returns an empty one.
func (db *DB) NewLooseShelf() (LooseShelf, error) {
	shelf, err := db.freeShelf()
	if err != nil {
		return LooseShelf{}, err
	}
	return LooseShelf{Shelf: shelf}, db.SetLooseShelf(LooseShelf{Shelf: shelf})
}

// SetLooseShelf stores what a loose shelf holds.
func (db *DB) SetLooseShelf(s LooseShelf) error {
	return db.conn.Query(`REPLACE INTO loose_shelves VALUES (?, ?)`).Int(int64(s.Shelf)).Uint(s.Held).Run()
}

// DropLooseShelf forgets one that is empty, or has become a partition's.
func (db *DB) DropLooseShelf(shelf Shelf) error {
	return db.conn.Query(`DELETE FROM loose_shelves WHERE shelf = ?`).Int(int64(shelf)).Run()
}

// LooseShelves lists them all.
func (db *DB) LooseShelves() ([]LooseShelf, error) {
	return collect(db.conn.Query(`SELECT shelf, held FROM loose_shelves`), nil, func(q *sqlite.Stmt) LooseShelf {
		return LooseShelf{Shelf: Shelf(q.ReadInt()), Held: q.ReadUint()}
	})
}

// AddPartition gives a new partition an empty shelf. It must come before any of the partition's rows.
func (db *DB) AddPartition(partition ID) error {
	shelf, err := db.freeShelf()
	if err != nil {
		return err
	}
	return db.Shelve(partition, shelf)
}

// Shelve makes the rows of a shelf those of a partition that has none.
func (db *DB) Shelve(partition ID, shelf Shelf) error {
	db.index.change(shelving{partition: partition, shelf: shelf})
	return db.conn.Query(`INSERT INTO partitions VALUES (?, ?)`).Int(int64(partition)).Int(int64(shelf)).Run()
}

// Unshelve makes a partition vanish with all its rows, and returns their shelf for the caller to record as loose.
func (db *DB) Unshelve(partition ID) (Shelf, error) {
	shelf := db.index.shelfOf(partition)
	db.index.change(shelving{partition: partition, shelf: noShelf})
	return shelf, db.conn.Query(`DELETE FROM partitions WHERE id = ?`).Int(int64(partition)).Run()
}
