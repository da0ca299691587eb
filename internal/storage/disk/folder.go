package disk

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"
)

// folder is an [FS] in a folder of the host. It reaches every file through the folder's
// descriptor, so that it stays with the folder that it locked, whatever that is renamed to.
type folder struct {
	OnePlace
	self     *os.File // holds the lock
	readOnly bool
}

// uninterrupted repeats a system call that a signal cut short.
func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

func (f *folder) fd() int { return int(f.self.Fd()) }

// open avoids os.OpenFile, which would spend several system calls on learning that a file cannot be polled.
func (f *folder) open(name string, flags int) (*hostFile, error) {
	var fd int
	err := uninterrupted(func() (err error) {
		fd, err = unix.Openat(f.fd(), name, flags|unix.O_CLOEXEC, 0o600)
		return err
	})
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return &hostFile{File: os.NewFile(uintptr(fd), name), fd: fd}, nil
}

// change runs a system call that changes the folder's names.
func (f *folder) change(op, name string, call func() error) error {
	if f.readOnly {
		return pathError(op, name, unix.EROFS)
	}
	return pathError(op, name, uninterrupted(call))
}

// makeFolders makes dir and the folders above it.
func (f *folder) makeFolders(dir string) error {
	if dir == "." {
		return nil
	}
	if err := f.makeFolders(path.Dir(dir)); err != nil {
		return err
	}
	err := f.change("mkdir", dir, func() error { return unix.Mkdirat(f.fd(), dir, 0o700) })
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

func (f *folder) Open(name string) (File, error) {
	if f.readOnly {
		return f.openToRead(name)
	}
	file, err := f.open(name, unix.O_RDWR)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// openToRead refuses a folder, as opening to write does.
func (f *folder) openToRead(name string) (File, error) {
	file, err := f.open(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = pathError("open", name, unix.EISDIR)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (f *folder) Create(name string) (File, error) {
	if f.readOnly {
		return nil, pathError("create", name, unix.EROFS)
	}
	file, err := f.open(name, unix.O_RDWR|unix.O_CREAT)
	if errors.Is(err, fs.ErrNotExist) {
		if err := f.makeFolders(path.Dir(name)); err != nil {
			return nil, err
		}
		file, err = f.open(name, unix.O_RDWR|unix.O_CREAT)
	}
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (f *folder) CreateIn(name string, _ Placement) (File, error) { return f.Create(name) }

func (f *folder) Remove(name string) error {
	return f.change("remove", name, func() error { return unix.Unlinkat(f.fd(), name, 0) })
}

func (f *folder) Rename(from, to string) error {
	if err := f.makeFolders(path.Dir(to)); err != nil {
		return err
	}
	return f.change("rename", from, func() error { return unix.Renameat(f.fd(), from, f.fd(), to) })
}

func (f *folder) List(dir string) ([]string, error) {
	file, err := f.open(dir, unix.O_RDONLY|unix.O_DIRECTORY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	names, err := file.Readdirnames(0)
	slices.Sort(names)
	return names, errors.Join(err, file.Close())
}

func (f *folder) SyncDir(dir string) error {
	if dir == "." {
		return f.self.Sync()
	}
	file, err := f.open(dir, unix.O_RDONLY|unix.O_DIRECTORY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(file.File.Sync(), file.Close())
}

func (f *folder) SyncAll() error { return syncFileSystem(f.self) }
func (f *folder) Boot() string   { return bootAndMount(f.fd()) }
func (f *folder) Close() error   { return f.self.Close() }

// FillLen is small because Linux sizes the pages of its cache by the write that
// makes them, and every later write costs in proportion to its page.
func (f *folder) FillLen() int { return 128 << 10 }

func (f *folder) Capacity() (uint64, error) {
	var stat unix.Statfs_t
	err := unix.Fstatfs(f.fd(), &stat)
	return stat.Blocks * uint64(stat.Bsize), err
}

func (f *folder) HasRoom(bytes int64) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(f.fd(), &stat) == nil && stat.Bavail*uint64(stat.Bsize) >= uint64(bytes)
}
