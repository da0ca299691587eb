package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"syscall"
)

// ErrSyncFailed is what every change and sync gives once one sync has failed.
var ErrSyncFailed = errors.New("a sync failed, so the store takes no changes until the target restarts")

// FailStop returns an FS that turns read-only at the first failed sync. The
// kernel reports a lost write once and then forgets it, so a second sync would
// succeed without making that write durable.
func FailStop(fsys FS) FS { return &failStop{FS: fsys} }

type failStop struct {
	FS
	failure atomic.Pointer[error]
}

func (s *failStop) err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (s *failStop) sync(flush func() error) error {
	if err := s.err(); err != nil {
		return err
	}
	err := flush()
	if failedToOpen(err) {
		return err // nothing was tried, so nothing was lost
	}
	if err != nil {
		// The cause is only quoted, so that a full disk is not taken for a refusal that lost nothing.
		failure := fmt.Errorf("%w: %s", ErrSyncFailed, err.Error())
		s.failure.CompareAndSwap(nil, &failure)
	}
	return s.err()
}

// failedToOpen reports whether a sync failed because its folder could not be opened.
func failedToOpen(err error) bool {
	if failure, ok := errors.AsType[*fs.PathError](err); ok && failure.Op == "open" {
		return true
	}
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

func (s *failStop) wrap(file File, err error) (File, error) {
	if err != nil {
		return nil, err
	}
	return &failStopFile{File: file, fs: s}, nil
}

func (s *failStop) Open(name string) (File, error) { return s.wrap(s.FS.Open(name)) }

func (s *failStop) Create(name string) (File, error) {
	if err := s.err(); err != nil {
		return nil, err
	}
	return s.wrap(s.FS.Create(name))
}

func (s *failStop) CreateIn(name string, p Placement) (File, error) {
	if err := s.err(); err != nil {
		return nil, err
	}
	return s.wrap(s.FS.CreateIn(name, p))
}

func (s *failStop) Remove(name string) error {
	if err := s.err(); err != nil {
		return err
	}
	return s.FS.Remove(name)
}

func (s *failStop) Rename(from, to string) error {
	if err := s.err(); err != nil {
		return err
	}
	return s.FS.Rename(from, to)
}

func (s *failStop) SyncDir(dir string) error {
	return s.sync(func() error { return s.FS.SyncDir(dir) })
}

func (s *failStop) SyncAll() error { return s.sync(s.FS.SyncAll) }

type failStopFile struct {
	File
	fs *failStop
}

func (f *failStopFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.fs.err(); err != nil {
		return 0, err
	}
	return f.File.WriteAt(p, offset)
}

func (f *failStopFile) Truncate(size int64) error {
	if err := f.fs.err(); err != nil {
		return err
	}
	return f.File.Truncate(size)
}

func (f *failStopFile) Allocate(size int64) error {
	if err := f.fs.err(); err != nil {
		return err
	}
	return f.File.Allocate(size)
}

func (f *failStopFile) Reserve(offset, length int64) error {
	if err := f.fs.err(); err != nil {
		return err
	}
	return f.File.Reserve(offset, length)
}

func (f *failStopFile) Discard(offset, length int64) error {
	if err := f.fs.err(); err != nil {
		return err
	}
	return f.File.Discard(offset, length)
}

func (f *failStopFile) Sync() error { return f.fs.sync(f.File.Sync) }
