package sqlite

import (
	"errors"
	"io"
	"io/fs"
	"sync/atomic"

	"modernc.org/sqlite/vfs"

	"osdtarget/internal/disk"
)

// Open opens or creates a database in fsys. It must be the only connection, and
// can use a write-ahead log once it has asked for exclusive locking.
func Open(fsys disk.FS, name string) (*Conn, error) {
	files := &fileSystem{fs: fsys}
	vfsName, registration, err := vfs.Register(files)
	if err != nil {
		return nil, err
	}
	files.registration = registration
	return open(name, vfsName, files)
}

// Sync makes every committed transaction durable. Unlike the other methods it
// may be called from any goroutine, while the connection is in use.
func (c *Conn) Sync() error {
	if log := c.files.log.Load(); log != nil {
		return log.syncWritten()
	}
	return nil
}

// fileSystem gives SQLite a [disk.FS].
type fileSystem struct {
	fs           disk.FS
	registration *vfs.FS
	log          atomic.Pointer[logFile]
	// lastErr is the cause behind SQLite's own error code, which says little.
	lastErr error
}

func (s *fileSystem) note(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	s.lastErr = err
	if disk.IsFull(err) {
		return vfs.ErrFull
	}
	return err
}

func (s *fileSystem) Open(name string, flags vfs.OpenFlag) (vfs.File, vfs.OpenFlag, error) {
	open := s.fs.Open
	if flags&vfs.OpenCreate != 0 {
		open = s.fs.Create
	}
	opened, err := open(name)
	if err != nil {
		return nil, 0, s.note(err)
	}
	f := file{opened, s}
	// SQLite leaves it to us to make a new file's name durable.
	if err := s.fs.SyncDir("."); err != nil {
		return f, 0, s.note(err)
	}
	if flags&vfs.OpenWAL == 0 {
		return f, flags, nil
	}
	log := &logFile{file: f}
	log.syncer.Wrote() // a killed process may have left it unsynced
	s.log.Store(log)
	return log, flags, nil
}

func (s *fileSystem) Delete(name string, _ bool) error {
	if err := s.fs.Remove(name); err != nil {
		return s.note(err)
	}
	return s.note(s.fs.SyncDir("."))
}

func (s *fileSystem) Access(name string, _ vfs.AccessFlag) (bool, error) {
	f, err := s.fs.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, s.note(err)
	}
	return true, f.Close()
}

func (s *fileSystem) FullPathname(name string) (string, error) { return name, nil }

type file struct {
	disk.File
	fs *fileSystem
}

func (f file) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.fs.note(err)
}

func (f file) WriteAt(p []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(p, offset)
	return n, f.fs.note(err)
}

func (f file) Size() (int64, error) {
	size, err := f.File.Size()
	return size, f.fs.note(err)
}

func (f file) Truncate(size int64) error { return f.fs.note(f.File.Truncate(size)) }
func (f file) Sync(vfs.SyncFlag) error   { return f.fs.note(f.File.Sync()) }
