package attrdb

import (
	"bytes"

	"osdtarget/internal/storage/sqlite"
)

// Job is a command on a partition that has been accepted, and goes on in steps until it is done, also after a crash.
type Job struct {
	Partition ID
	// Next is the lowest object that the command has not reached, and Total how many it had before it.
	Next  ID
	Total uint64
	// Command is whatever the device needs to go on.
	Command []byte
}

// AddJob stores a job. A partition has one at most.
func (db *DB) AddJob(j Job) error {
	return db.conn.Query(`INSERT INTO jobs VALUES (?, ?, ?, ?)`).Int(int64(j.Partition)).Int(int64(j.Next)).Uint(j.Total).Blob(j.Command).Run()
}

// AdvanceJob stores how far a partition's job has got.
func (db *DB) AdvanceJob(partition, next ID) error {
	return db.conn.Query(`UPDATE OR FAIL jobs SET next = ?2 WHERE partition = ?1`).Int(int64(partition)).Int(int64(next)).Run()
}

// DeleteJob forgets a partition's job, if it has one.
func (db *DB) DeleteJob(partition ID) error {
	return db.conn.Query(`DELETE FROM jobs WHERE partition = ?`).Int(int64(partition)).Run()
}

// Jobs lists them all.
func (db *DB) Jobs() ([]Job, error) {
	return collect(db.conn.Query(`SELECT partition, next, total, command FROM jobs`), nil, func(q *sqlite.Stmt) Job {
		return Job{Partition: readID(q), Next: readID(q), Total: q.ReadUint(), Command: bytes.Clone(q.ReadBlob())}
	})
}
