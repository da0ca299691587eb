package attrdb

// partitionTables are the tables whose rows belong to a partition, with their columns after the first.
var partitionTables = []struct{ name, columns string }{
	{"objects", "id, " + objectColumns},
	{"runs", "last, first"},
	{"attrs", "id, page, number, value"},
	{"members", "collection, id"},
	{"extents", "id, start, length, blob, at"},
	{"versions", "id, version, time, length"},
	{"history", "id, version, step, inserts, start, blob, at, length"},
	{"records", "id, fork, last, first, version, blob, at, length"},
	{"functions", "id, slot"},
	{"code", "id, code"},
}

// inKeyOrder names a table for a scan of a partition. Left to itself SQLite goes
// through attrs by value, and so through its other two b-trees at random.
func inKeyOrder(table string) string {
	if table == "attrs" {
		return "attrs INDEXED BY sqlite_autoindex_attrs_1"
	}
	return table
}

// CopyPartition copies every row of a partition to one that has none, and returns how many bytes of blobs they point to.
func (db *DB) CopyPartition(from, to ID) (uint64, error) {
	for _, table := range partitionTables {
		q := db.conn.Query(`INSERT OR FAIL INTO ` + table.name + ` SELECT ?2, ` + table.columns + ` FROM ` + inKeyOrder(table.name) + ` WHERE part = ?1`)
		if err := q.Int(int64(from)).Int(int64(to)).Run(); err != nil {
			return 0, err
		}
	}
	return db.DataBytes(from)
}

// SetGenerations gives every collection of a partition this generation.
func (db *DB) SetGenerations(partition ID, generation uint64) error {
	return db.conn.Query(`UPDATE objects INDEXED BY collections SET generation = ?2 WHERE part = ?1 AND kind BETWEEN 64 AND 65`).
		Int(int64(partition)).Uint(generation).Run()
}

// DataBytes returns how many bytes of blobs a partition points to.
func (db *DB) DataBytes(partition ID) (uint64, error) {
	bytes, err := db.conn.Query(`SELECT sum(length) FROM uses WHERE part = ? AND +blob != 0`).Int(int64(partition)).Scalar()
	return uint64(bytes), err
}

// DeletePartition removes every row of a partition. Its data is for the caller to list as garbage.
func (db *DB) DeletePartition(partition ID) error {
	for _, table := range partitionTables {
		if err := db.conn.Query(`DELETE FROM ` + inKeyOrder(table.name) + ` WHERE part = ?`).Int(int64(partition)).Run(); err != nil {
			return err
		}
	}
	return nil
}

// AddPartitionGarbage lists all of a partition's data as garbage.
func (db *DB) AddPartitionGarbage(partition ID) error {
	return db.conn.Query(`INSERT INTO garbage SELECT blob, at, length FROM uses WHERE part = ? AND +blob != 0` + keepLonger).Int(int64(partition)).Run()
}

// DeleteAll removes every object, the root too, and lists their data as garbage.
func (db *DB) DeleteAll() error {
	err := db.conn.Query(`INSERT INTO garbage SELECT blob, 0, max(at + length) FROM uses WHERE blob != 0 GROUP BY blob` + keepLonger).Run()
	for _, table := range partitionTables {
		if err == nil {
			err = db.conn.Query(`DELETE FROM ` + table.name).Run()
		}
	}
	return err
}

// PartitionsWhere lists the partitions on which an attribute has this value.
func (db *DB) PartitionsWhere(id AttrID, value []byte) ([]ID, error) {
	q := db.conn.Query(`SELECT o.part FROM objects o INDEXED BY partitions CROSS JOIN attrs a
		ON a.part = o.part AND a.page = ? AND a.number = ? AND a.id = 0 WHERE o.kind = 2 AND a.value = ?`)
	return collect(bindAttr(q, id).Blob(value), nil, readID)
}

// PartitionPage calls visit for the attributes of one page on every partition, each one's in order.
func (db *DB) PartitionPage(page uint32, visit func(partition ID, number uint32, value []byte)) error {
	q := db.conn.Query(`SELECT o.part, a.number, a.value FROM objects o INDEXED BY partitions CROSS JOIN attrs a
		ON a.part = o.part AND a.page = ? WHERE o.kind = 2 ORDER BY o.part, a.number`).Int(int64(page))
	for q.Next() {
		visit(readID(q), uint32(q.ReadInt()), q.ReadBlob())
	}
	return q.Done()
}
