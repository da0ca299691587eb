package attrdb

import (
	"errors"

	"osdtarget/internal/extent"
)

// Device is what the store records about itself.
type Device struct {
	Serial string
	// Capacity is what FORMAT asked for; 0 means all there is.
	Capacity uint64
	// Shared counts the bytes of blobs that objects point to more than once, for each time after the first.
	Shared uint64
	// No ID from these up has been chosen yet.
	NextPartition, NextObject ID
	// UnsettledBlob is the lowest blob that a crash may have left unrecorded.
	UnsettledBlob extent.Blob
	// AppendableBlob is the lowest blob that no crash has come after.
	AppendableBlob extent.Blob
	// Running is set from open to a clean close, and Boot says under which boot of the host.
	Running bool
	Boot    string
}

// Device returns the store's record of itself.
func (db *DB) Device() (Device, error) {
	q := db.conn.Query(`SELECT serial, capacity, shared, next_partition, next_object, unsettled_blob, appendable_blob,
		running, boot FROM device`)
	found := q.Next()
	d := Device{
		string(q.ReadBlob()), q.ReadUint(), q.ReadUint(), readID(q), readID(q), readBlobID(q), readBlobID(q),
		q.ReadInt() != 0, string(q.ReadBlob()),
	}
	if err := q.Done(); err != nil || found {
		return d, err
	}
	return d, errors.New("the database has lost its device record")
}

// SetDevice stores the store's record of itself.
func (db *DB) SetDevice(d Device) error {
	var running int64
	if d.Running {
		running = 1
	}
	return db.conn.Query(`REPLACE INTO device (rowid, serial, capacity, shared, next_partition, next_object, unsettled_blob,
		appendable_blob, running, boot) VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?, ?)`).
		Blob([]byte(d.Serial)).Uint(d.Capacity).Uint(d.Shared).Int(int64(d.NextPartition)).Int(int64(d.NextObject)).
		Int(int64(d.UnsettledBlob)).Int(int64(d.AppendableBlob)).Int(running).Blob([]byte(d.Boot)).Run()
}
