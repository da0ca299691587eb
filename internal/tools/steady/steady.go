// Package steady tells whether a file stayed as it was while it was read.
package steady

import (
	"errors"
	"io/fs"
	"syscall"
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
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		if age := time.Since(changeTime(stat)); age > -tick && age < tick {
			time.Sleep(tick - age)
		}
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
	old, isOnDisk := before.Sys().(*syscall.Stat_t)
	now, isStillOnDisk := after.Sys().(*syscall.Stat_t)
	if !isOnDisk || !isStillOnDisk {
		return false
	}
	// A writer can put the modification time back, but not the change time. Unlinking and chmod move that too.
	isExplained := old.Nlink != now.Nlink || old.Mode != now.Mode || old.Uid != now.Uid || old.Gid != now.Gid
	return !changeTime(old).Equal(changeTime(now)) && !isExplained
}
