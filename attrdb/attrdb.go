// Package attrdb keeps a device's objects, attributes, collections and extent
// maps in SQLite. It is the only place with the product's SQL, and is part of
// the device's inside, not of the supported API.
//
// It stores what it is told and enforces no rule of OSD. A [DB] is for one
// goroutine at a time, apart from [DB.Sync] and [DB.SyncMark].
//
// Commits go to a journal without a sync: they survive a kill of the
// process at once, and power loss after Sync. Power loss takes whole
// transactions, newest first.
package attrdb

import (
	"errors"
	"fmt"
	"log/slog"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

// FormatVersion is the version of the store's layout, database and files alike. It only rises.
const FormatVersion = 2

const applicationID = 0x4F534432 // "OSD2"

// The errors that callers tell apart. All come wrapped, with the details.
var (
	// ErrDamaged is the refusal to open files that may have lost something. Nothing was changed.
	ErrDamaged = sqlite.ErrDamaged
	// ErrCorrupt means that a statement met a bad page. Others go on working.
	ErrCorrupt = sqlite.ErrCorrupt
	// ErrUncertain means that a failed commit or sync may have taken effect, so its data must be kept.
	ErrUncertain = sqlite.ErrUncertain
	// ErrFrozen is the refusal of a second [DB.Freeze].
	ErrFrozen = sqlite.ErrFrozen
)

// Data is the object data that transactions can depend on, through [DB.Require].
type Data = sqlite.Data

// Options is how to open a database. Each field may be zero.
type Options struct {
	Data Data
	Log  *slog.Logger
	// Inspect is for a database on a [disk.Overlay], which needs no checkpoints and no reserves.
	Inspect bool
	// ReverseReplays is for tests. It replays the journal with every scan reversed whose order SQLite may choose.
	ReverseReplays bool
}

func (o Options) forSQLite() sqlite.Options {
	return sqlite.Options{
		Format: sqlite.Format{Application: applicationID, Version: FormatVersion, Schema: schema, UpgradeFrom1: upgradeFrom1},
		Data:   o.Data, Log: o.Log, Inspect: o.Inspect, ReverseReplays: o.ReverseReplays,
	}
}

// DB is the database of one store.
type DB struct {
	conn    *sqlite.Conn
	journal *sqlite.Journal
	index   shelfIndex
}

// Open opens, creates or upgrades the database in fsys. It reports whether the database
// is new, in which case the first transaction must call [DB.CreateSchema].
// What it recovers from a crash is durable when it returns, and so is the data of its proofs.
func Open(fsys disk.FS, options Options) (db *DB, isNew bool, err error) {
	journal, err := sqlite.Open(fsys, options.forSQLite())
	if err != nil {
		return nil, false, withAdvice(err)
	}
	db = &DB{conn: journal.Conn(), journal: journal}
	tables, err := db.conn.Query(`SELECT count(*) FROM sqlite_schema`).Scalar()
	if err == nil && tables > 0 {
		err = db.loadShelves()
	}
	if err != nil {
		return nil, false, errors.Join(withAdvice(err), journal.Close())
	}
	return db, tables == 0, nil
}

// withAdvice says what to do about damage.
func withAdvice(err error) error {
	if errors.Is(err, ErrDamaged) || errors.Is(err, ErrCorrupt) {
		return fmt.Errorf("%w; run 'osdtarget check --repair', or restore a backup", err)
	}
	return err
}

// CreateSchema makes the tables of a new database.
func (db *DB) CreateSchema() error {
	if err := db.conn.Script(schema); err != nil {
		return err
	}
	return db.loadShelves()
}

// Begin starts a transaction; reading needs none. One that frees space works on a full disk too.
func (db *DB) Begin(freesSpace bool) error { return db.journal.Begin(freesSpace) }

// Commit ends the transaction. After an error the caller rolls back; see [ErrUncertain].
func (db *DB) Commit() error {
	err := db.journal.Commit()
	if err == nil {
		db.index.commit()
	}
	return err
}

// Rollback undoes the transaction.
func (db *DB) Rollback() {
	db.index.rollBack()
	db.journal.Rollback()
}

// Sync makes every committed transaction durable, and spares recovery from checking
// their proofs. Any goroutine may call it at any time, and with nothing new it costs nothing.
func (db *DB) Sync() error { return db.journal.Sync() }

// Require makes the transaction, and all after it, survive power loss only if some data does.
func (db *DB) Require(proof []byte) { db.journal.Require(proof) }

// SyncMark makes durable how far [DB.Sync] has got, so that damage up to there is
// not taken for a torn end after power loss. Any goroutine may call it at any time.
func (db *DB) SyncMark() error { return db.journal.SyncMark() }

// Checkpoint empties the journal into the database. No transaction may be open.
func (db *DB) Checkpoint() error { return db.journal.Checkpoint() }

// Shrink is one short step of giving free pages back to the disk, if there are many.
// It reports whether to call it again. No transaction may be open.
func (db *DB) Shrink() (more bool, err error) { return db.journal.Shrink() }

// Freeze makes a checkpoint and leaves the file [FileName] untouched until [DB.Thaw]. A copy
// of it, with the returned bytes as [MarkName], is a whole database. No transaction may be open.
func (db *DB) Freeze() (mark []byte, err error) { return db.journal.Freeze() }

// Thaw ends a freeze, also when it fails. No transaction may be open.
func (db *DB) Thaw() error { return db.journal.Thaw() }

// Close closes the database.
func (db *DB) Close() error { return db.journal.Close() }

// ExpectMany comes before statements that change many rows, to keep their pages out of memory.
func (db *DB) ExpectMany() error { return db.journal.ExpectMany() }

// collect returns what read makes of each row.
func collect[T any](q *sqlite.Stmt, into []T, read func(*sqlite.Stmt) T) ([]T, error) {
	for q.Next() {
		into = append(into, read(q))
	}
	return into, q.Done()
}
