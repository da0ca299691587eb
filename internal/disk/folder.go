package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// folder is an [FS] in a folder of the host.
type folder struct {
	path string
	self *os.File // holds the lock
}

// OpenFolder returns the FS in the folder at path, which it makes if need be.
// It holds the folder against other processes until Close.
func OpenFolder(path string) (FS, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := makeFolder(path); err != nil {
		return nil, err
	}
	self, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(self.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, errors.Join(err, self.Close())
	}
	return &folder{path, self}, nil
}

// makeFolder is os.MkdirAll whose folders survive power loss.
func makeFolder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(path)
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncFolder(parent)
}

func syncFolder(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f *folder) join(name string) string { return filepath.Join(f.path, name) }

func (f *folder) open(name string, flags int) (File, error) {
	// os.OpenFile would spend several system calls on learning that a file cannot be polled.
	for {
		fd, err := unix.Open(f.join(name), unix.O_RDWR|unix.O_CLOEXEC|flags, 0o600)
		if err == nil {
			return &hostFile{os.NewFile(uintptr(fd), name), fd}, nil
		}
		if !errors.Is(err, unix.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: name, Err: err}
		}
	}
}

func (f *folder) Open(name string) (File, error) { return f.open(name, 0) }

func (f *folder) Create(name string) (File, error) {
	file, err := f.open(name, unix.O_CREAT)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	if err := os.MkdirAll(filepath.Dir(f.join(name)), 0o700); err != nil {
		return nil, err
	}
	return f.open(name, unix.O_CREAT)
}

func (f *folder) Remove(name string) error { return os.Remove(f.join(name)) }

func (f *folder) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(f.join(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (f *folder) SyncDir(dir string) error { return syncFolder(f.join(dir)) }
func (f *folder) SyncAll() error           { return syncFileSystem(f.self) }
func (f *folder) Boot() string             { return bootID() }
func (f *folder) Close() error             { return f.self.Close() }

// FillLen is small because Linux sizes the pages of its cache by the write that
// makes them, and every later write costs in proportion to its page.
func (f *folder) FillLen() int { return 128 << 10 }

func (f *folder) Capacity() (uint64, error) {
	var stat unix.Statfs_t
	err := unix.Fstatfs(int(f.self.Fd()), &stat)
	return stat.Blocks * uint64(stat.Bsize), err
}

func (f *folder) HasRoom(bytes int64) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(f.self.Fd()), &stat) == nil && stat.Bavail*uint64(stat.Bsize) >= uint64(bytes)
}

type hostFile struct {
	*os.File
	fd int
}

func (f *hostFile) Size() (int64, error) {
	var stat unix.Stat_t
	err := unix.Fstat(f.fd, &stat)
	if err == nil && stat.Nlink == 0 {
		err = fs.ErrNotExist
	}
	if err != nil {
		return 0, &fs.PathError{Op: "stat", Path: f.Name(), Err: err}
	}
	return stat.Size, nil
}

func (f *hostFile) Audit() error { return nil }

func (f *hostFile) Data() (ranges []Range, err error) {
	for end := int64(0); ; {
		start, err := f.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return ranges, nil
		} else if err == nil {
			end, err = f.Seek(start, unix.SEEK_HOLE)
		}
		if err != nil {
			return nil, err
		}
		ranges = append(ranges, Range{start, end - start})
	}
}

// fill allocates by writing.
func (f *hostFile) fill(size int64) error {
	have, err := f.Size()
	if err == nil && have < size {
		_, err = f.WriteAt(make([]byte, size-have), have)
	}
	return err
}
