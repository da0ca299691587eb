// Package steady tells whether a file stayed as it was while it was read.
package steady

import (
	"errors"
	"io/fs"
	"time"
)

// ErrChanged says that what was read may be part old and part new.
var ErrChanged = errors.New("it changed while it was being read")

// tick is no shorter than a step of the clock from which the kernel takes the times of files.
const tick = 11 * time.Millisecond

// File is the part of an open file that this package needs.
type File interface {
	Stat() (fs.FileInfo, error)
}

// Stat describes a file that is about to be read. Two changes within one tick leave the same
// times, so it first lets the tick of the last change pass.
func Stat(f File) (fs.FileInfo, error) {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return info, err
	}
	if age := time.Since(inodeOf(info).changed); age > -tick && age < tick {
		time.Sleep(tick - age)
	}
	return info, nil
}

// Check fails with [ErrChanged] if a regular file's content may have changed since [Stat] gave before.
func Check(f File, before fs.FileInfo) error {
	if !before.Mode().IsRegular() {
		return nil
	}
	after, err := f.Stat()
	if err == nil && differ(before, after) {
		return ErrChanged
	}
	return err
}

func differ(before, after fs.FileInfo) bool {
	if before.Size() != after.Size() || !before.ModTime().Equal(after.ModTime()) {
		return true
	}
	// A writer can put the modification time back, but not the change time. Unlinking and chmod move that too.
	old, now := inodeOf(before), inodeOf(after)
	isExplained := old.links != now.links || before.Mode() != after.Mode()
	return !old.changed.Equal(now.changed) && !isExplained
}

// inode is what the system tells beyond [fs.FileInfo], or zero.
type inode struct {
	changed time.Time
	links   uint64
}
