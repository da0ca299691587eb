package attrdb

import "bytes"

// Secret is one key of the device's hierarchy. Keys have a table of their own, which no attribute or copy of a partition can reach.
type Secret struct {
	Partition ID
	// Slot says which of the partition's keys it is. Those that it is derived from have lower slots.
	Slot                                   int
	Identifier, Authentication, Generation []byte
}

// Secrets returns all keys.
func (db *DB) Secrets() (all []Secret, err error) {
	q := db.conn.Query(`SELECT partition, slot, identifier, authentication, generation FROM secrets ORDER BY partition, slot`)
	for q.Next() {
		all = append(all, Secret{
			Partition: readID(q), Slot: int(q.ReadInt()),
			Identifier: bytes.Clone(q.ReadBlob()), Authentication: bytes.Clone(q.ReadBlob()), Generation: bytes.Clone(q.ReadBlob()),
		})
	}
	return all, q.Done()
}

// SetSecret stores a key.
func (db *DB) SetSecret(s Secret) error {
	return db.conn.Query(`REPLACE INTO secrets VALUES (?, ?, ?, ?, ?)`).
		Int(int64(s.Partition)).Int(int64(s.Slot)).Blob(s.Identifier).Blob(s.Authentication).Blob(s.Generation).Run()
}

// DeleteSecrets removes a partition's keys from a slot on.
func (db *DB) DeleteSecrets(partition ID, fromSlot int) error {
	return db.conn.Query(`DELETE FROM secrets WHERE partition = ? AND slot >= ?`).Int(int64(partition)).Int(int64(fromSlot)).Run()
}

// DeletePartitionSecrets removes the keys of all partitions but 0.
func (db *DB) DeletePartitionSecrets() error {
	return db.conn.Query(`DELETE FROM secrets WHERE partition != 0`).Run()
}

// Security is what a store with keys records beside them.
type Security struct {
	BootEpoch uint16
	// NonceBound is at or above the timestamp of every nonce that has been accepted.
	NonceBound Millis
	// ClockOffset is how far the device's clock has been set ahead.
	ClockOffset Millis
}

// Security returns the record, which is zero until it is stored.
func (db *DB) Security() (s Security, err error) {
	q := db.conn.Query(`SELECT boot_epoch, nonce_bound, clock_offset FROM security`)
	if q.Next() {
		s = Security{BootEpoch: uint16(q.ReadInt()), NonceBound: Millis(q.ReadInt()), ClockOffset: Millis(q.ReadInt())}
	}
	return s, q.Done()
}

// SetSecurity stores the record.
func (db *DB) SetSecurity(s Security) error {
	return db.conn.Query(`REPLACE INTO security VALUES (1, ?, ?, ?)`).Int(int64(s.BootEpoch)).Int(int64(s.NonceBound)).Int(int64(s.ClockOffset)).Run()
}

// PartitionIDs lists the partitions.
func (db *DB) PartitionIDs() ([]ID, error) {
	return collect(db.conn.Query(`SELECT id FROM partitions ORDER BY id`), nil, readID)
}
