package attrdb

import (
	"errors"

	"osdtarget/internal/storage/extent"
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
	// NextBlob is above every blob that there was when the record was last stored.
	NextBlob extent.Blob
	// AppendableBlob is the lowest blob that no crash has come after.
	AppendableBlob extent.Blob
	// UnsettledFile is the lowest data file that a crash may have left unrecorded.
	UnsettledFile extent.File
	// Running is set from open to a clean close, and Boot says under which boot and mount.
	Running bool
	Boot    string
}

// ErrNoDevice means that the database has lost its record of the device.
var ErrNoDevice = errors.New("the database has lost its device record")

// Device returns the store's record of itself.
func (db *DB) Device() (Device, error) {
	q := db.conn.Query(`SELECT serial, capacity, shared, next_partition, next_object, next_blob, appendable_blob, unsettled_file,
		running, boot FROM device`)
	found := q.Next()
	d := Device{
		Serial: string(q.ReadBlob()), Capacity: q.ReadUint(), Shared: q.ReadUint(),
		NextPartition: readID(q), NextObject: readID(q),
		NextBlob: readBlobID(q), AppendableBlob: readBlobID(q), UnsettledFile: readFile(q),
		Running: q.ReadInt() != 0, Boot: string(q.ReadBlob()),
	}
	if err := q.Done(); err != nil || found {
		return d, err
	}
	return d, ErrNoDevice
}

// SetDevice stores the store's record of itself.
func (db *DB) SetDevice(d Device) error {
	var running int64
	if d.Running {
		running = 1
	}
	return db.conn.Query(`REPLACE INTO device VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`).
		Blob([]byte(d.Serial)).Uint(d.Capacity).Uint(d.Shared).Int(int64(d.NextPartition)).Int(int64(d.NextObject)).
		Int(int64(d.NextBlob)).Int(int64(d.AppendableBlob)).Int(int64(d.UnsettledFile)).
		Int(running).Blob([]byte(d.Boot)).Run()
}
