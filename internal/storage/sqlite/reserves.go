package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"osdtarget/internal/storage/disk"
)

// Any transaction can be checkpointed without new space: the database file has room for all
// its pages, and the log for a frame of each. Both also have headroom, which only a transaction
// that frees space may use. With it they take 2 + 2/headroomShare times the pages in use.
const (
	headroomShare = 4
	minHeadroom   = 1 << 20 / pageLen
	// spareFrames is for what a commit writes twice, and for page 1 after a restart.
	spareFrames = 4
	// reserveStep saves most calls to the file system.
	reserveStep = 128 << 10
	// With less than minRoom free, the disk counts as full.
	minRoom = 16 << 10
)

var errNoRoom = &fs.PathError{Op: "write", Path: DatabaseName, Err: syscall.ENOSPC}

const (
	// The database shrinks once more than a shrinkShare of its pages are free, and minShrink of them.
	shrinkShare = 4
	minShrink   = 1 << 20 / pageLen
	// shrinkStep is how many pages one step gives back. Each may dirty three.
	shrinkStep = maxDirtyPages / 3
)

// withHeadroom returns how many pages a database of this size must have room for.
func (s size) withHeadroom() int64 {
	return max(s.pages, s.used()+max(minHeadroom, s.used()/headroomShare))
}

// reserve makes sure of room for the first bytes of a file.
func (p *part) reserve(bytes int64) (err error) {
	for _, want := range []int64{bytes + reserveStep, bytes} {
		if p.reserved >= bytes {
			return nil
		}
		err = p.Reserve(p.reserved, want-p.reserved)
		if err == nil {
			p.reserved = want
		}
	}
	return err
}

// reserveFrames makes sure of room in the log for a commit of this many more pages.
func (f *files) reserveFrames(pages int64) error {
	return f.log.reserve(frameOffset(len(f.log.frames) + int(pages) + 1))
}

func (f *files) logLenFor(pages int64) int64 {
	return frameOffset(f.log.committed + int(pages) + spareFrames)
}

func (f *files) hasRoomFor(pages int64) bool {
	return f.database.reserved >= pages*pageLen && f.log.reserved >= f.logLenFor(pages)
}

// reserveFor makes sure of room for the journal, and for any checkpoint of a database of this many pages.
func (f *files) reserveFor(pages int64) error {
	if f.journal.reserved == 0 {
		if err := f.journal.Allocate(journalLen); err != nil {
			return err
		}
		f.journal.reserved = journalLen
		f.journal.expectSmallWrites()
	}
	if err := f.log.reserve(f.logLenFor(pages)); err != nil {
		return err
	}
	return f.database.reserve(pages * pageLen)
}

// trimLog gives back the room that the log has beyond a length.
func (f *files) trimLog(length int64) error {
	size, err := f.log.File.Size()
	have := max(size, f.log.reserved)
	if err != nil || have <= length+length/8+reserveStep {
		return err
	}
	// Only a cut gives back what is reserved, and it takes all that is past the end.
	if err := f.log.File.Truncate(have); err != nil {
		return err
	}
	f.log.reserved = min(f.log.reserved, length)
	return f.log.File.Truncate(length)
}

// admit refuses the open transaction if a full disk could then keep the store from freeing space.
func (j *Journal) admit() error {
	if j.lacksRoom && !j.freesSpace {
		// Where overwriting takes space too, what little returns must be left for removals.
		if !j.files.fs.HasRoom(minRoom) {
			return errNoRoom
		}
		j.lacksRoom = false
	}
	now := j.conn.size()
	if now.used() <= j.startSize.used() && j.files.hasRoomFor(now.pages) {
		return nil
	}
	err := j.files.reserveFor(now.withHeadroom())
	if !disk.IsFull(err) || !j.freesSpace {
		return err
	}
	if !j.files.hasRoomFor(j.startSize.pages) {
		return nil // a copy on a full disk has no reserves, and freeing space is its only way to get them
	}
	return j.files.reserveFor(now.pages)
}

// reserveAll renews the reserves as far as the disk has room. No transaction may be open.
func (j *Journal) reserveAll() error {
	if err := j.ready(); err != nil {
		return err
	}
	// What is needed comes first, and most often is there already.
	err := j.files.reserveFor(j.conn.size().pages)
	if err == nil {
		err = j.files.reserveFor(j.conn.size().withHeadroom())
	}
	if disk.IsFull(err) {
		return nil
	}
	return err
}

// Shrink is one short step of giving the database's free pages back to the disk, with the
// reserves that go with them. It reports whether to call it again. No transaction may be open.
func (j *Journal) Shrink() (more bool, err error) {
	if err := j.ready(); err != nil || j.isFrozen || j.isSealed {
		return false, err
	}
	before := j.conn.size()
	isWasteful := before.free > max(minShrink, before.pages/shrinkShare)
	if isWasteful || j.isShrinking {
		j.isShrinking = false
		if err := j.dropFreePages(); err != nil {
			return false, err
		}
		j.isShrinking = before.free > shrinkStep
	}
	err = j.files.trimLog(j.files.logLenFor(j.conn.size().withHeadroom()))
	return j.isShrinking, errors.Join(err, j.reserveAll())
}

func (j *Journal) dropFreePages() error {
	if err := j.Begin(true); err != nil {
		return err
	}
	err := j.conn.Script(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", shrinkStep))
	if err == nil {
		err = j.Commit()
	}
	if err != nil {
		j.Rollback()
		return err
	}
	return j.ready()
}

// roomFor returns about how many bytes the files of a database of this many pages take.
func roomFor(pages int64) int64 {
	return size{pages: pages}.withHeadroom()*(pageLen+frameLen) + journalLen
}
