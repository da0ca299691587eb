package sqlite

import (
	"errors"
	"fmt"

	"osdtarget/internal/storage/disk"
)

// A checkpoint goes through these steps, and a crash may come between any two:
//
//  1. Sync the data, commit to SQLite's log, and sync that. The transactions are now safe without the journal.
//  2. Write and sync a mark that says so. Only now may the journal and the database file be overwritten.
//  3. Copy the log to the database file, and sync that.
//  4. Write a mark that says so, and invalidate the log. Neither needs a sync: the mark of
//     step 2 has a digest of the log's pages, which shows whether the database file has them all.

const (
	// maxDirtyPages bounds how long a checkpoint keeps others waiting: scattered pages
	// take about 30 µs each on an SSD. They are counted every countInterval rows.
	maxDirtyPages = 1000
	countInterval = 128
	// maxReplayRows bounds how long a replay does.
	maxReplayRows = 16384
)

// ErrFrozen means that a backup is already under way.
var ErrFrozen = errors.New("another backup is under way")

// checkpoints is how far they have got.
type checkpoints struct {
	// last is the newest that SQLite has committed, and base the newest that the database file holds alone.
	last checkpoint
	base uint64
	// isMarked is set once the mark of last is durable.
	isMarked bool
	// isSealed is set while the journal can take no record until a checkpoint has succeeded. So it
	// is at first: a crash may have left records further on, which must never continue the chain.
	isSealed bool
	// hasFiles is set once all files are known to exist durably.
	hasFiles bool
	isFrozen bool
	// isShrinking is set from the first step of a shrinking to the last.
	isShrinking bool
}

func (j *Journal) checkpointIsDue() bool {
	if j.lost || j.rows < j.nextCount {
		return false
	}
	j.nextCount = j.rows + countInterval
	return j.rows >= maxReplayRows || j.conn.dirtyPages() >= maxDirtyPages
}

// Checkpoint moves the journal's transactions to the database, durably, if it has any. No transaction may be open.
func (j *Journal) Checkpoint() error {
	if !j.isSealed && j.files.journal.end().offset == 0 {
		return j.copyLog()
	}
	if err := j.commitOrMakeRoom(); err != nil {
		return err
	}
	return j.settle()
}

// commitOrMakeRoom copies a log that is in the way of a commit.
func (j *Journal) commitOrMakeRoom() error {
	err := j.commitToLog()
	mayHelp := disk.IsFull(err) && j.isMarked && j.hasLogToCopy()
	if !mayHelp || j.copyLog() != nil {
		return err
	}
	return j.commitToLog()
}

// commitByCheckpoint commits the open transaction with no record.
func (j *Journal) commitByCheckpoint() error {
	if err := j.commitToLog(); err != nil {
		return err
	}
	j.open = false
	_ = j.settle() // the transaction stands without it, and the next checkpoint reports why it fails
	return nil
}

// commitToLog is step 1. It leaves SQLite with no transaction.
func (j *Journal) commitToLog() error {
	if err := j.prepareCommit(); err != nil {
		return err
	}
	defer j.detach()()
	covered := j.files.journal.syncer.Mark()
	j.guarded, j.lost = false, true
	j.conn.resetStatements()
	// Page 1 must be written, for it names the checkpoint.
	err := j.conn.Script(fmt.Sprintf("PRAGMA application_id = %d; COMMIT", j.options.Format.Application))
	if err != nil {
		return j.commitFailed(err)
	}
	err = j.files.log.sync()
	j.last, j.isMarked, j.isSealed = j.files.log.upcoming, false, true
	j.files.log.upcoming, j.nextCount = j.last.next(), 0
	j.files.journal.restart(j.last, nil)
	for _, s := range j.conn.statements {
		s.spelling.times = 0
	}
	if err != nil {
		return uncertain(err)
	}
	j.files.journal.syncer.Covered(covered)
	return nil
}

// prepareCommit does what can fail with no need for a replay.
func (j *Journal) prepareCommit() error {
	if err := j.ready(); err != nil {
		return err
	}
	if !j.hasFiles {
		if err := j.files.createMissing(); err != nil {
			return err
		}
		j.hasFiles = true
	}
	// So that the database is never more than one checkpoint ahead of the mark.
	if err := j.markLast(); err != nil {
		return err
	}
	if err := j.files.reserveFrames(j.conn.dirtyPages()); err != nil {
		return err
	}
	return j.options.Data.Sync()
}

func (j *Journal) commitFailed(err error) error {
	_ = j.abandon() // a replay tries again
	if disk.IsFull(err) {
		return err
	}
	// The log may have the commit whole, and a recovery would then ignore the journal.
	j.isSealed, j.files.log.mayBeLong = true, true
	return uncertain(err)
}

// markLast is step 2.
func (j *Journal) markLast() error {
	if j.isMarked {
		return nil
	}
	if err := j.files.log.sync(); err != nil {
		return err
	}
	err := j.files.mark.update(func(m *mark) {
		if m.checkpoint != j.last {
			*m = mark{checkpoint: j.last, boot: j.files.fs.Boot()}
		}
		m.base, m.pending = j.base, j.files.log.pending(j.base, j.last.number)
	})
	if err == nil {
		j.files.mark.syncer.Wrote() // if not just now, then perhaps by a killed process
		err = j.files.mark.sync()
	}
	j.isMarked = err == nil
	return err
}

func (j *Journal) hasLogToCopy() bool { return !j.files.log.isEmpty() && !j.isFrozen }

// settle is the steps that follow a commit.
func (j *Journal) settle() error {
	if err := j.markLast(); err != nil {
		return err
	}
	j.isSealed, j.lacksRoom = false, !j.files.fs.HasRoom(minRoom)
	return j.copyLog()
}

// copyLog is steps 3 and 4.
func (j *Journal) copyLog() error {
	if !j.hasLogToCopy() {
		return nil
	}
	if err := j.abandon(); err != nil {
		return err
	}
	if err := j.conn.copyLog(); err != nil {
		return err
	}
	if err := j.files.database.Sync(); err != nil {
		return err
	}
	j.base = j.last.number
	err := j.files.mark.update(func(m *mark) { m.base, m.pending = j.base, 0 })
	return errors.Join(err, j.files.log.invalidate())
}

// Freeze makes a checkpoint, and then leaves the database file untouched until Thaw; later checkpoints
// stay in the log. That file and the mark that Freeze returns are a whole database.
func (j *Journal) Freeze() ([]byte, error) {
	if j.isFrozen {
		return nil, ErrFrozen
	}
	if err := j.Checkpoint(); err != nil {
		return nil, err
	}
	j.isFrozen = true
	return mark{checkpoint: j.last, base: j.last.number, origin: afterCopy}.encode(), nil
}

// Thaw ends a freeze, if there is one, with a checkpoint.
func (j *Journal) Thaw() error {
	j.isFrozen = false
	return j.Checkpoint()
}
