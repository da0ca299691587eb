package sqlite

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"

	lib "modernc.org/sqlite/lib"

	"osdtarget/internal/disk"
)

const (
	// SQLite gets its commit once this many rows have changed, which bounds its dirty pages and a replay.
	checkpointRows = 8192
	// maxGuardedRows is where a transaction's savepoint would start to cost real memory.
	maxGuardedRows = 1024
	// spareRoom is how far from full a disk must be for a removal to count on it.
	spareRoom = 256 << 20
)

// Changed pages stay in memory until a checkpoint, so that reading and removing
// need no disk space. Only a large transaction sends them to SQLite's log early.
// The settings are page counts because ON and OFF do nothing inside a transaction.
const (
	keepPages  = "PRAGMA cache_spill = 2147483647;"
	spillPages = "PRAGMA cache_spill = 1;"
)

var errLost = errors.New("sqlite: an earlier error has undone the transaction")

// Journal gives a connection transactions that cost one small write.
//
// A commit in SQLite writes every page that it touched, several of 4 KiB for a
// change of a few bytes. So one SQLite transaction stays open, and each of ours
// is a savepoint in it, plus a record of its statements in a file. Now and then
// a checkpoint commits for real and starts the file afresh. After a crash, or an
// error that makes SQLite roll back, the recorded statements are run again.
// Statements that write must therefore be deterministic.
type Journal struct {
	conn *Conn
	file *journalFile
	data Data
	boot string

	// lost is set while SQLite lacks the changes that the file records.
	lost bool
	// rows counts changes since the last checkpoint, and dueAt is when to try the next.
	rows, dueAt int64
	// overdue is set while the last checkpoint has failed.
	overdue bool

	transaction
	record record
}

// transaction is the state of the one that is open, if any.
type transaction struct {
	open       bool
	freesSpace bool // so it must work on a full disk
	guarded    bool // by its savepoint
	unlogged   bool // too large for the file, so it needs a checkpoint
	large      bool // ExpectMany has decided whether it spills
	startRows  int64
}

// Data is what lies outside the database and transactions can depend on.
type Data interface {
	// Holds reports whether the data that a proof speaks of has survived a power loss.
	Holds(proof []byte) (bool, error)
	// Sync makes every proof so far hold for good. It is called from any goroutine.
	Sync() error
	// Confirmed says that no recovery will check the proofs so far.
	Confirmed()
}

// OpenJournal replays the journal of this name, and records conn's transactions in it from now on.
func OpenJournal(conn *Conn, fsys disk.FS, name string, data Data) (*Journal, error) {
	err := conn.Script(`BEGIN; CREATE TABLE IF NOT EXISTS journal AS SELECT random() AS epoch; COMMIT`)
	if err == nil {
		err = conn.Sync() // before the file is overwritten, the commit that made it obsolete must be durable
	}
	if err != nil {
		return nil, err
	}
	j := &Journal{conn: conn, data: data, boot: fsys.Boot(), dueAt: checkpointRows}
	if j.file, err = openJournalFile(fsys, name); err != nil {
		return nil, err
	}
	if err = j.replay(true); err == nil {
		// A record of no statements, so that what a crash left further on can never continue the chain.
		j.record.begin()
		j.record.add(tagNonce, binary.BigEndian.AppendUint64(nil, rand.Uint64()))
		err = j.file.append(j.record.bytes)
	}
	if err != nil {
		return nil, errors.Join(err, j.file.Close())
	}
	conn.journal = j
	return j, nil
}

// replay makes SQLite hold its last commit and the recorded transactions since.
// After a crash those end before the first whose data is lost.
func (j *Journal) replay(afterCrash bool) (err error) {
	c := j.conn
	attached := c.journal
	c.journal, j.lost = nil, true
	defer func() { c.journal = attached }()
	// It must not need the disk, which may be full.
	if err := errors.Join(c.Rollback(), c.Script(keepPages+"BEGIN")); err != nil {
		return err
	}
	epoch, err := c.Query("SELECT epoch FROM journal").Scalar()
	if err != nil {
		return err
	}
	j.record.forgetStatements()
	j.rows = 0
	records, err := j.file.read(uint64(epoch))
	if err == nil && afterCrash {
		records, err = j.upToLostData(records)
	}
	for _, payload := range records {
		if err == nil {
			j.file.skip(payload)
			err = j.record.run(c, payload, func() { j.rows += max(1, c.Changes()) })
		}
	}
	j.lost = err != nil
	return err
}

// ready comes before every statement.
func (j *Journal) ready() error {
	switch {
	case !j.lost:
		return nil
	case j.open:
		return errLost
	}
	return j.replay(false)
}

// failed comes after every error, some of which make SQLite roll everything back.
// After meeting a damaged page it refuses every write until it has.
func (j *Journal) failed(err error) {
	j.lost = j.lost || errors.Is(err, ErrCorrupt) || lib.Xsqlite3_get_autocommit(j.conn.tls, j.conn.db) != 0
}

// Begin starts a transaction. Unless it frees space, it is refused while the disk has no room for a checkpoint.
func (j *Journal) Begin(freesSpace bool) error {
	if j.overdue && !freesSpace {
		if err := j.Checkpoint(); err != nil {
			return err
		}
	}
	if err := j.conn.Query("SAVEPOINT command").Run(); err != nil {
		return err
	}
	j.transaction = transaction{open: true, freesSpace: freesSpace, guarded: true, startRows: j.rows}
	j.record.begin()
	return nil
}

// ExpectMany comes before a statement that may change many rows, to keep their pages out of memory.
func (j *Journal) ExpectMany() error {
	if err := j.release(); err != nil || !j.open || j.large {
		return err
	}
	j.large = true
	if j.freesSpace {
		// The log may come to hold every page, and other writers take room meanwhile.
		size, err := j.conn.Query("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").Scalar()
		if err != nil || !j.conn.files.fs.HasRoom(2*size+spareRoom) {
			return err
		}
	}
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
		j.record.addStatement(s)
		j.unlogged = len(j.record.bytes) > maxRecordLen
	}
	switch rows := j.rows - j.startRows; {
	case rows > checkpointRows:
		return j.ExpectMany()
	case rows > maxGuardedRows:
		return j.release()
	}
	return nil
}

// Commit ends the transaction. When it returns nil, a kill of the process cannot undo it.
// After an error the caller rolls back.
func (j *Journal) Commit() error {
	if j.lost {
		return errLost
	}
	if j.unlogged || !j.file.hasRoom(j.record.bytes) {
		j.guarded = false
		err := j.commitToSQLite()
		j.open = err != nil
		return err
	}
	if !j.record.isEmpty() {
		if err := j.file.append(j.record.bytes); err != nil {
			return err
		}
	}
	if j.release() != nil {
		j.lost = true // the record stands, and a replay will apply it
	}
	if j.open = false; j.rows >= j.dueAt || j.file.isHalfFull() && !j.overdue {
		_ = j.Checkpoint() // the next Begin tries again, and reports why it fails
	}
	return nil
}

// Rollback undoes the transaction.
func (j *Journal) Rollback() {
	j.conn.resetStatements() // a panic may have left one running
	j.record.forgetNewStatements()
	if !j.guarded || j.conn.Query("ROLLBACK TO command").Run() != nil || j.release() != nil {
		j.lost = true
	}
	j.open, j.rows = false, j.startRows
}

// Checkpoint commits to SQLite, durably, and empties the file.
func (j *Journal) Checkpoint() error {
	err := j.commitToSQLite()
	if j.overdue = err != nil; j.overdue {
		j.dueAt = j.rows + checkpointRows
	}
	return err
}

func (j *Journal) commitToSQLite() error {
	c, epoch := j.conn, rand.Uint64()
	if err := j.ready(); err != nil {
		return err
	}
	c.journal, j.lost = nil, true
	defer func() { c.journal = j }()
	err := j.data.Sync()
	if err == nil {
		err = c.Query("UPDATE journal SET epoch = ?").Uint(epoch).Run()
	}
	if err == nil {
		err = c.Commit()
	}
	if err != nil {
		// SQLite's own log may hold space that it can give back, or reuse from its start.
		_ = errors.Join(c.Rollback(), c.Script("PRAGMA wal_checkpoint(RESTART)"))
		return err
	}
	if err := errors.Join(c.Sync(), c.Script(keepPages+"BEGIN")); err != nil {
		return err
	}
	j.file.restart(epoch)
	j.data.Confirmed()
	j.record.forgetStatements()
	j.lost, j.overdue, j.rows, j.dueAt = false, false, 0, checkpointRows
	return nil
}

// Sync makes every committed transaction durable. Any goroutine may call it at any time.
func (j *Journal) Sync() error {
	if err := j.data.Sync(); err != nil {
		return err
	}
	return j.file.sync()
}

// Close leaves everything in the database, or on a full disk in the file. The connection stays open.
func (j *Journal) Close() error {
	err := j.Checkpoint()
	if disk.IsFull(err) {
		err = j.Sync()
	}
	j.conn.journal = nil
	return errors.Join(err, j.conn.Rollback(), j.file.Close())
}
