package sqlite

import (
	"errors"
	"fmt"

	"osdtarget/internal/storage/disk"
)

const (
	// maxGuardedRows is where a transaction's savepoint would start to cost real memory.
	maxGuardedRows = 1024
	// maxKeptRows is where a transaction's pages would.
	maxKeptRows = 8192
)

// Changed pages stay in memory until a checkpoint, so that a replay needs no
// disk. Only a large transaction sends them to SQLite's log early.
// The settings are page counts because ON and OFF do nothing inside a transaction.
const (
	keepPages  = "PRAGMA cache_spill = 2147483647;"
	spillPages = "PRAGMA cache_spill = 1;"
)

// ErrUncertain means that a failed change may still be there after a restart, so its data must be kept.
var ErrUncertain = errors.New("the change may have been stored all the same")

var errLost = errors.New("sqlite: an earlier error has undone the transaction")

func uncertain(err error) error {
	if err == nil || errors.Is(err, ErrUncertain) {
		return err
	}
	return fmt.Errorf("%w; %w", err, ErrUncertain)
}

// Journal gives a connection transactions that cost one small write.
//
// A commit in SQLite writes every page that it touched, several of 4 KiB for a
// change of a few bytes. So one SQLite transaction stays open, and each of ours
// is a savepoint in it, plus a record of its statements in a file. Now and then
// a checkpoint commits for real and starts the file afresh. After a crash, or an
// error that makes SQLite roll back, the recorded statements are run again.
// Statements that write must therefore be deterministic.
type Journal struct {
	conn    *Conn
	files   *files
	options Options

	// lost is set while SQLite lacks the changes that the file records.
	lost bool
	// lacksRoom is set once the disk is known to be full.
	lacksRoom bool
	// rows counts changes since the last checkpoint, and nextCount is when to count the dirty pages.
	rows, nextCount int64

	checkpoints
	transaction
	draft draft
}

// transaction is the state of the one that is open, if any.
type transaction struct {
	open       bool
	freesSpace bool // so it must work on a full disk
	guarded    bool // by its savepoint
	unlogged   bool // too large for the file, so it needs a checkpoint
	spills     bool
	startRows  int64
	startSize  size
}

// Conn returns the connection whose transactions are recorded. Closing the journal closes it.
func (j *Journal) Conn() *Conn { return j.conn }

// detach lets statements run unrecorded, until the function that it returns is called.
func (j *Journal) detach() (attach func()) {
	attached := j.conn.journal
	j.conn.journal = nil
	return func() { j.conn.journal = attached }
}

// abandon takes SQLite back to its last commit.
func (j *Journal) abandon() error {
	defer j.detach()()
	j.lost = true
	j.files.log.dropUncommitted()
	return j.conn.Rollback()
}

// replay makes SQLite hold its last commit and the recorded transactions since.
func (j *Journal) replay() (err error) {
	defer j.detach()()
	if err := j.abandon(); err != nil {
		return err
	}
	if j.spills {
		if err := j.conn.Script(keepPages); err != nil {
			return err
		}
		j.spills = false
	}
	if err := j.conn.Query("BEGIN IMMEDIATE").Run(); err != nil {
		return err
	}
	j.files.database.committedPages = j.conn.size().pages
	if j.options.ReverseReplays {
		err = j.conn.Script("PRAGMA reverse_unordered_selects = ON")
		defer func() { err = errors.Join(err, j.conn.Script("PRAGMA reverse_unordered_selects = OFF")) }()
	}
	if records := j.files.journal.records(); err == nil {
		j.rows, err = runRecords(j.conn, records, textsOf(records))
	}
	j.lost = err != nil
	return err
}

// ready replays the journal if SQLite has rolled back. Call it before every statement.
func (j *Journal) ready() error {
	switch {
	case !j.lost:
		return nil
	case j.open:
		return errLost
	}
	return j.replay()
}

// failed notes that SQLite has rolled everything back, or must. Call it after every error.
// SQLite refuses every write after it has met damage, and a full disk leaves its log incomplete.
func (j *Journal) failed(err error) {
	mustRollBack := errors.Is(err, ErrCorrupt) || disk.IsFull(err)
	j.lost = j.lost || mustRollBack || !j.conn.inTransaction()
}

// Begin starts a transaction. One that frees space may use the room that is kept for a full disk.
func (j *Journal) Begin(freesSpace bool) error {
	if j.isSealed {
		if err := j.Checkpoint(); j.isSealed {
			return err
		}
	}
	if err := j.conn.Query("SAVEPOINT command").Run(); err != nil {
		return err
	}
	j.transaction = transaction{open: true, freesSpace: freesSpace, guarded: true, startRows: j.rows, startSize: j.conn.size()}
	j.draft.begin(j.files.journal.end().offset)
	return nil
}

// ExpectMany keeps the pages of a statement that may change many rows out of memory. Call it before that statement.
func (j *Journal) ExpectMany() error {
	if !j.open || j.spills {
		return nil
	}
	if err := j.release(); err != nil {
		return err
	}
	j.spills = true
	return j.conn.Script(spillPages) // as after any script, the transaction ends in a checkpoint
}

// release ends the savepoint, which keeps a copy of each changed page. Undoing then takes a replay.
func (j *Journal) release() error {
	if !j.open || !j.guarded {
		return nil
	}
	j.guarded = false
	return j.conn.Query("RELEASE command").Run()
}

// ranScript notes statements that the record cannot hold.
func (j *Journal) ranScript() { j.unlogged = true }

// ran records a statement that has written.
func (j *Journal) ran(s *Stmt) error {
	j.rows += max(1, j.conn.Changes())
	if !j.unlogged {
		j.draft.addStatement(s)
		j.unlogged = len(j.draft.payload) > maxPayloadLen
	}
	switch rows := j.rows - j.startRows; {
	case rows > maxKeptRows:
		return j.ExpectMany()
	case rows > maxGuardedRows:
		return j.release()
	}
	return nil
}

// Commit ends the transaction. When it returns nil, a kill of the process cannot undo it. After
// an error the caller rolls back, and the transaction is gone for good unless that is [ErrUncertain].
func (j *Journal) Commit() error {
	if j.lost {
		return errLost
	}
	if j.unlogged || len(j.draft.payload) > 0 {
		if err := j.admit(); err != nil {
			return err
		}
		if j.unlogged || !j.files.journal.hasRoom(&j.draft) {
			return j.commitByCheckpoint()
		}
		if err := j.files.journal.add(&j.draft, MustSurvive); err != nil {
			return err
		}
	}
	if j.release() != nil {
		j.lost = true // the record stands, and a replay will apply it
	}
	j.open = false
	if j.checkpointIsDue() {
		_ = j.Checkpoint() // the transaction stands without it, and the next one asked for reports why it fails
	}
	return nil
}

// Rollback undoes the transaction.
func (j *Journal) Rollback() {
	j.conn.resetStatements() // a panic may have left one running
	if !j.rollBackToSavepoint() {
		j.lost = true
	}
	j.open, j.rows = false, j.startRows
}

func (j *Journal) rollBackToSavepoint() bool {
	return j.guarded && j.conn.Query("ROLLBACK TO command").Run() == nil && j.release() == nil
}

// Close leaves everything in the database, or on a full disk in the journal, and closes the files.
func (j *Journal) Close() (err error) {
	if !j.options.Inspect {
		err = j.Thaw()
	}
	if disk.IsFull(err) {
		err = j.Sync()
	} else if err != nil {
		err = errors.Join(err, j.Sync())
	}
	if markErr := j.SyncMark(); !disk.IsFull(markErr) {
		err = errors.Join(err, markErr)
	}
	return errors.Join(err, j.closeFiles())
}

func (j *Journal) closeFiles() error {
	j.conn.journal = nil
	return errors.Join(j.conn.Close(), j.files.close())
}
