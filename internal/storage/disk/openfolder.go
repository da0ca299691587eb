package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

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
	return OpenExistingFolder(path)
}

// OpenExistingFolder is [OpenFolder] for a folder that must be there.
func OpenExistingFolder(path string) (FS, error) {
	self, err := lockFolder(path, unix.LOCK_EX)
	if err != nil {
		return nil, err
	}
	return &folder{self: self}, nil
}

// OpenFolderReadOnly returns an FS that refuses every change, and needs only the right to read.
// It shares the folder with other readers, and keeps [OpenFolder] out until Close.
func OpenFolderReadOnly(path string) (FS, error) {
	self, err := lockFolder(path, unix.LOCK_SH)
	if err != nil {
		return nil, err
	}
	return &folder{self: self, readOnly: true}, nil
}

// OpenServedFolder is [OpenFolderReadOnly] without the lock, for a reader that has an agreement with the folder's holder.
func OpenServedFolder(path string) (FS, error) {
	self, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	return &folder{self: self, readOnly: true}, nil
}

func lockFolder(path string, how int) (*os.File, error) {
	self, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(self.Fd()), how|unix.LOCK_NB); err != nil {
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, errors.Join(err, self.Close())
	}
	return self, nil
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

// OpenFileLimit returns how many files, sockets and pipes the process may have open together.
func OpenFileLimit() int {
	const usual, plenty = 1024, 1 << 20
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return usual
	}
	return int(min(limit.Cur, plenty))
}
