package attrdb

import (
	"maps"
	"slices"
)

// SetGenerations gives every collection of a partition this generation.
func (db *DB) SetGenerations(partition ID, generation uint64) error {
	return db.in(`UPDATE objects INDEXED BY collections SET generation = ?2 WHERE part = ?1 AND kind BETWEEN 64 AND 65`, partition).
		Uint(generation).Run()
}

// DeleteAll removes every object, the root too, and lists their data as garbage.
func (db *DB) DeleteAll() error {
	err := db.conn.Query(`INSERT INTO garbage SELECT blob, 0, max(at + length) FROM uses WHERE blob != 0 GROUP BY blob` + keepLonger).Run()
	tables := []string{"partitions", "loose_shelves", "jobs"}
	for _, table := range shelfTables {
		tables = append(tables, table.name)
	}
	for _, table := range tables {
		if err == nil {
			err = db.conn.Query(`DELETE FROM ` + table).Run()
		}
	}
	for _, partition := range slices.Collect(maps.Keys(db.index.shelves)) {
		if partition != 0 {
			db.index.change(shelving{partition: partition, shelf: noShelf})
		}
	}
	return err
}

// PartitionsWhere lists the partitions on which an attribute has this value.
func (db *DB) PartitionsWhere(id AttrID, value []byte) ([]ID, error) {
	q := db.conn.Query(`SELECT p.id FROM partitions p CROSS JOIN attrs a
		ON a.part = p.shelf AND a.page = ? AND a.number = ? AND a.id = 0 WHERE a.value = ? ORDER BY p.id`)
	return collect(bindAttr(q, id).Blob(value), nil, readID)
}

// PartitionPage calls visit for the attributes of one page on every partition, each one's in order.
func (db *DB) PartitionPage(page uint32, visit func(partition ID, number uint32, value []byte)) error {
	q := db.conn.Query(`SELECT p.id, a.number, a.value FROM partitions p CROSS JOIN attrs a
		ON a.part = p.shelf AND a.page = ? ORDER BY p.id, a.number`).Int(int64(page))
	for q.Next() {
		visit(readID(q), uint32(q.ReadInt()), q.ReadBlob())
	}
	return q.Done()
}
