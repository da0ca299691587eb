// Package disk is all that a store asks of the file system. SQLite and the
// object files both go through it, so that tests can put a disk in its place
// that loses power, fills up or fails, and so that a store can be in Ceph.
//
// What is written is safe from a kill of the process at once. It is safe from
// power loss only after [File.Sync], and a file's existence only after
// [FS.SyncDir] of each folder above it.
package disk

import (
	"errors"
	"io"
	"strings"
	"syscall"
)

// FS holds one store's files, under slash-separated names. It is safe for concurrent use.
type FS interface {
	Placer
	// Open opens a file that exists, or fails with fs.ErrNotExist.
	Open(name string) (File, error)
	// Create opens a file, first making it and its folders if need be.
	Create(name string) (File, error)
	// CreateIn is Create for a file that, if it is new, has a placement. A medium without pools ignores that.
	CreateIn(name string, p Placement) (File, error)
	Remove(name string) error
	// Rename moves a file, making the folders of to and replacing a file there. Neither file may be
	// open. A crash leaves the file whole under one of the names, but in Ceph may leave a part under to.
	Rename(from, to string) error
	// List returns the names in a folder. One that does not exist is empty.
	List(dir string) ([]string, error)
	// SyncDir makes durable which names a folder has. One that does not exist has nothing to sync.
	SyncDir(dir string) error
	// SyncAll makes everything durable, whichever process wrote it.
	SyncAll() error
	// Capacity returns the size of the medium in bytes.
	Capacity() (uint64, error)
	// HasRoom reports whether files can probably grow by this many bytes.
	HasRoom(bytes int64) bool
	// FillLen returns the most bytes that one write should add to a file.
	FillLen() int
	// Boot returns a value that changes whenever unsynced writes may have been
	// lost, or "" if there is no telling. Compare two with [SameBoot].
	Boot() string
	// Close lets another process have the store.
	Close() error
}

// File is an open file. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Size fails with fs.ErrNotExist if the file was removed while open.
	Size() (int64, error)
	// Data returns, in order, ranges outside which the file has only holes.
	Data() ([]Range, error)
	// Audit fails with fs.ErrNotExist if the medium has lost a part of the file without its size showing that.
	Audit() error
	Truncate(size int64) error
	// Allocate sets room aside for a file's first size bytes, lengthening it with zeros if need be.
	Allocate(size int64) error
	// Reserve sets room aside for a range, where the medium can, and leaves the file's size as it is.
	// Truncate gives back what lies past the new end.
	Reserve(offset, length int64) error
	// Lock keeps other programs from locking a range until the file is closed, where the medium has
	// such locks. It fails at once with [ErrLocked] if another holds any of the range.
	Lock(offset, length int64) error
	// Discard gives back the space of a range that nobody will read again, where the medium can.
	Discard(offset, length int64) error
	Sync() error
}

// Range is some bytes of a file.
type Range struct{ Offset, Length int64 }

// ErrLocked means that another process has the store open.
var ErrLocked = errors.New("in use by another process")

// IsFull reports whether err means that the medium has no room.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// SameBoot reports whether every write since [FS.Boot] gave recorded is known to be there, now that it gives now.
func SameBoot(recorded, now string) bool {
	if !strings.Contains(recorded, "/") { // format 1 recorded no mount
		now, _, _ = strings.Cut(now, "/")
	}
	return recorded != "" && recorded == now
}
