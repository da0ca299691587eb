package sqlite

import (
	"errors"
	"io"
	"io/fs"

	lib "modernc.org/sqlite/lib"
	"modernc.org/sqlite/vfs"

	"osdtarget/internal/storage/disk"
)

// medium is a file as SQLite uses it. Syncing and closing are left to its owner.
type medium interface {
	io.ReaderAt
	io.WriterAt
	Size() (int64, error)
	Truncate(size int64) error
}

// fileSystem gives SQLite a fixed set of files, and no others.
type fileSystem struct {
	media        map[string]medium
	registration *vfs.FS
	// lastErr is the cause behind SQLite's own error code, which says little.
	lastErr error
}

// settings suit a connection that has its files to itself, and syncs them and copies its log by hand.
const settings = `
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA synchronous = OFF;
PRAGMA wal_autocheckpoint = 0;
PRAGMA cache_size = -49152;
PRAGMA temp_store = MEMORY;`

// connect opens the database of this name among media. It has a log if media has one, and closing it writes nothing.
func connect(name string, media map[string]medium) (*Conn, error) {
	files := &fileSystem{media: media}
	vfsName, registration, err := vfs.Register(files)
	if err != nil {
		return nil, err
	}
	files.registration = registration
	c, err := open(name, vfsName, files)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(c.enable(lib.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE), c.Script(settings)); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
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
	if s.media[name] == nil {
		return nil, 0, s.note(&fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist})
	}
	return vfsFile{medium: s.media[name], fs: s}, flags, nil
}

func (s *fileSystem) Access(name string, _ vfs.AccessFlag) (bool, error) {
	return s.media[name] != nil, nil
}

func (s *fileSystem) Delete(name string, _ bool) error {
	delete(s.media, name)
	return nil
}

func (s *fileSystem) FullPathname(name string) (string, error) { return name, nil }

// vfsFile keeps the errors of a medium for [Conn.check].
type vfsFile struct {
	medium medium
	fs     *fileSystem
}

func (f vfsFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.medium.ReadAt(p, offset)
	return n, f.fs.note(err)
}

func (f vfsFile) WriteAt(p []byte, offset int64) (int, error) {
	n, err := f.medium.WriteAt(p, offset)
	return n, f.fs.note(err)
}

func (f vfsFile) Size() (int64, error) {
	size, err := f.medium.Size()
	return size, f.fs.note(err)
}

func (f vfsFile) Truncate(size int64) error { return f.fs.note(f.medium.Truncate(size)) }
func (f vfsFile) Sync(vfs.SyncFlag) error   { return nil }
func (f vfsFile) Close() error              { return nil }
