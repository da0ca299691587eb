// Package attrdb keeps a device's objects, attributes, collections and extent
// maps in SQLite. It is the only place with the product's SQL, and is part of
// the device's inside, not of the supported API.
//
// It stores what it is told and enforces no rule of OSD. A [DB] is for one
// goroutine at a time, apart from [DB.Sync].
//
// Commits go to a journal without a sync: they survive a kill of the
// process at once, and power loss after Sync. Power loss takes whole
// transactions, newest first.
package attrdb

import (
	"errors"
	"fmt"

	"osdtarget/internal/disk"
	"osdtarget/internal/sqlite"
)

// FormatVersion is the version of the store's layout, database and files alike. It only rises.
const FormatVersion = 1

// FileName is the database's name within the store.
const FileName = "attrs.db"

const journalName = "attrs.journal"

const applicationID = 0x4F534432 // "OSD2"

const settings = `
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 4096;
PRAGMA journal_size_limit = 33554432;
PRAGMA cache_size = -49152;
PRAGMA temp_store = MEMORY;`

// Data is the object data that transactions can depend on, through [DB.Require].
type Data = sqlite.Data

// DB is the database of one store.
type DB struct {
	conn    *sqlite.Conn
	journal *sqlite.Journal
}

// Open opens or creates the database in fsys. It reports whether the database
// is new, in which case the first transaction must call [DB.CreateSchema].
func Open(fsys disk.FS, data Data) (db *DB, isNew bool, err error) {
	conn, err := sqlite.Open(fsys, FileName)
	if err != nil {
		return nil, false, err
	}
	db = &DB{conn: conn}
	if isNew, err = db.checkFormat(); err == nil {
		err = conn.Script(settings)
	}
	if err == nil {
		db.journal, err = sqlite.OpenJournal(conn, fsys, journalName, data)
	}
	if err != nil {
		return nil, false, errors.Join(err, conn.Close())
	}
	return db, isNew, nil
}

func (db *DB) checkFormat() (isNew bool, err error) {
	if err := db.conn.Script("PRAGMA locking_mode = EXCLUSIVE"); err != nil {
		return false, err
	}
	q := db.conn.Query(`SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema WHERE name != 'journal')
		FROM pragma_application_id, pragma_user_version`)
	q.Next()
	application, version, tables := q.ReadInt(), q.ReadInt(), q.ReadInt()
	switch err := q.Done(); {
	case err != nil:
		return false, fmt.Errorf("%s: %w", FileName, err)
	case tables == 0 && version == 0:
		return true, nil
	case application != applicationID:
		return false, fmt.Errorf("%s is another program's database", FileName)
	case version > FormatVersion:
		return false, fmt.Errorf("it has format version %d, and this osdtarget reads up to version %d; use a newer osdtarget",
			version, FormatVersion)
	}
	return false, nil
}

// CreateSchema makes the tables of a new database.
func (db *DB) CreateSchema() error {
	return db.conn.Script(fmt.Sprintf("%s PRAGMA application_id = %d; PRAGMA user_version = %d;",
		schema, applicationID, FormatVersion))
}

// Begin starts a transaction; reading needs none. One that frees space works on a full disk too.
func (db *DB) Begin(freesSpace bool) error { return db.journal.Begin(freesSpace) }

// Commit ends the transaction. After an error the caller rolls back.
func (db *DB) Commit() error { return db.journal.Commit() }

// Rollback undoes the transaction.
func (db *DB) Rollback() { db.journal.Rollback() }

// Sync makes every committed transaction durable. Any goroutine may call it at any time.
func (db *DB) Sync() error { return db.journal.Sync() }

// Require makes the transaction, and all after it, survive power loss only if some data does.
func (db *DB) Require(proof []byte) { db.journal.Require(proof) }

// Confirm is Sync that also spares recovery from checking the proofs so far. No transaction may be open.
func (db *DB) Confirm() error { return db.journal.Confirm() }

// Close closes the database.
func (db *DB) Close() error { return errors.Join(db.journal.Close(), db.conn.Close()) }

// ExpectMany comes before statements that change many rows, to keep their pages out of memory.
func (db *DB) ExpectMany() error { return db.journal.ExpectMany() }

// collect returns what read makes of each row.
func collect[T any](q *sqlite.Stmt, into []T, read func(*sqlite.Stmt) T) ([]T, error) {
	for q.Next() {
		into = append(into, read(q))
	}
	return into, q.Done()
}
