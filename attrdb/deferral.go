package attrdb

import "osdtarget/internal/storage/sqlite"

// Urgency says whether [DB.Sync] has to make a deferred transaction durable.
type Urgency = sqlite.Urgency

// The urgencies.
const (
	MustSurvive = sqlite.MustSurvive
	MayBeLost   = sqlite.MayBeLost
)

// Defer commits a transaction that is only written to the journal: record may call
// methods that write, as long as they read nothing. Before any other use of the database the
// caller must call [DB.CatchUp]. Defer reports false if it is time for an ordinary transaction.
func (db *DB) Defer(urgency Urgency, record func() error) (done bool, err error) {
	return db.journal.Defer(urgency, record)
}

// CatchUp calls apply, which must have the effect of all the transactions that were deferred.
func (db *DB) CatchUp(apply func() error) { db.journal.CatchUp(apply) }

// InsertNext adds an empty user object whose ID follows that of the last in a run, and counts it in its partition.
// It reads nothing, and its record in the journal is short.
func (db *DB) InsertNext(key Key, now Millis) error {
	err := db.keyed(`INSERT INTO objects VALUES (?, ?, 128, 0, 0, 0, 0, 0, 0, 0, 0, ?, 0, 0, 0, 0)`, key).Int(int64(now)).Run()
	if err == nil {
		err = db.keyed(`UPDATE runs SET last = ?2 WHERE part = ?1 AND last = ?2 - 1`, key).Run()
	}
	if err != nil {
		return err
	}
	return db.in(`UPDATE objects SET members = members + 1, generation = generation + 1, modified = ?2 - created
		WHERE part = ?1 AND id = 0`, key.Partition).Int(int64(now)).Run()
}

// SetModified stores the time at which an object's data last changed.
func (db *DB) SetModified(key Key, now Millis) error {
	return db.keyed(`UPDATE OR FAIL objects SET modified = ?3 - created WHERE part = ?1 AND id = ?2`, key).Int(int64(now)).Run()
}
