package disk

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"syscall"
)

// AsideFolder holds the files that recovery and repair doubted. The store never reads or removes them.
const AsideFolder = "aside"

// SetAside moves a file that is not open into [AsideFolder], durably, and returns its new name.
func SetAside(fsys FS, name string) (newName string, err error) {
	file, err := fsys.Open(name)
	if err != nil {
		return "", err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return "", err
	}
	if newName, err = unusedAsideName(fsys, name); err != nil {
		return "", err
	}
	if err := fsys.Rename(name, newName); err != nil {
		return "", err
	}
	if err := syncName(fsys, newName); err != nil {
		return "", err
	}
	return newName, fsys.SyncDir(path.Dir(name))
}

// CopyAside is [SetAside] for a file that stays in use. The copy has holes where the file is unreadable.
func CopyAside(fsys FS, name string) (newName string, err error) {
	file, err := fsys.Open(name)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if newName, err = unusedAsideName(fsys, name); err != nil {
		return "", err
	}
	copied, err := fsys.Create(newName)
	if err != nil {
		return "", err
	}
	if _, err := Copy(context.Background(), copied, file, func(int64) {}); err != nil {
		return "", errors.Join(err, copied.Close(), fsys.Remove(newName))
	}
	if err := errors.Join(copied.Sync(), copied.Close()); err != nil {
		return "", err
	}
	return newName, syncName(fsys, newName)
}

// ListAside returns the names of the files that have been set aside.
func ListAside(fsys FS) ([]string, error) { return listBelow(fsys, AsideFolder) }

func listBelow(fsys FS, dir string) (files []string, err error) {
	entries, err := fsys.List(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		found := []string{path.Join(dir, entry)}
		file, err := fsys.Open(found[0])
		switch {
		case err == nil:
			err = file.Close()
		case errors.Is(err, syscall.EISDIR), errors.Is(err, fs.ErrNotExist): // how a folder fails to open
			found, err = listBelow(fsys, found[0])
		case IsUnreadable(err):
			err = nil
		}
		if err != nil {
			return nil, err
		}
		files = append(files, found...)
	}
	return files, nil
}

// unusedAsideName adds .1, .2 and so on to a name that was set aside before.
func unusedAsideName(fsys FS, name string) (string, error) {
	first := path.Join(AsideFolder, name)
	for candidate, n := first, 1; ; n++ {
		file, err := fsys.Open(candidate)
		if errors.Is(err, fs.ErrNotExist) {
			return candidate, nil
		} else if err != nil {
			return "", err
		}
		if err := file.Close(); err != nil {
			return "", err
		}
		candidate = fmt.Sprintf("%s.%d", first, n)
	}
}

// syncName makes a file's existence durable.
func syncName(fsys FS, name string) error {
	for name != "." {
		name = path.Dir(name)
		if err := fsys.SyncDir(name); err != nil {
			return err
		}
	}
	return nil
}
