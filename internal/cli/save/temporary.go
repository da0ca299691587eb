package save

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	temporaryPrefix = ".osdtarget-"
	// createTries bounds how often a new temporary file may be lost to another run's sweep.
	createTries = 10
	// linkLifetime is the age at which a temporary link, which cannot be locked, counts as left behind.
	linkLifetime = time.Minute
)

var temporaryPattern = regexp.MustCompile(`^` + regexp.QuoteMeta(temporaryPrefix) + `[A-Z2-7]{26}$`)

func temporaryName() string { return temporaryPrefix + rand.Text()[:26] }

// createTemporary makes a file that is locked until it is closed, which tells sweep that it is in use.
func (d dir) createTemporary(mode fs.FileMode) (name string, fd int, err error) {
	for range createTries {
		name = temporaryName()
		if fd, err = d.openWith(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, mode); err != nil {
			return "", 0, err
		}
		if claim(fd) {
			return name, fd, nil
		}
		_ = unix.Close(fd) // it is empty, and the sweep removes it
	}
	return "", 0, errors.New("something keeps removing the temporary file")
}

// claim locks a new file, and reports whether that came before any sweep. Where there are no locks, nothing sweeps.
func claim(fd int) bool {
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return !errors.Is(err, unix.EWOULDBLOCK)
	}
	var stat unix.Stat_t
	return unix.Fstat(fd, &stat) != nil || stat.Nlink > 0
}

// sweep removes the temporary files that killed runs have left in f, which is open as d.
// One that cannot be shown to be abandoned, or cannot be removed, stays.
func (t *Tree) sweep(d dir, f *folder) {
	d.names(func(names []string) {
		for _, name := range names {
			isTemporary := strings.HasPrefix(name, temporaryPrefix) && temporaryPattern.MatchString(name)
			if isTemporary && t.files[path.Join(f.path, name)] == nil {
				d.removeIfAbandoned(name)
			}
		}
	})
}

func (d dir) removeIfAbandoned(name string) {
	found, err := d.status(name)
	if err != nil {
		return
	}
	if found.mode.Type() == fs.ModeSymlink && time.Since(found.changed) > linkLifetime {
		_ = d.remove(name)
	}
	if !found.mode.IsRegular() {
		return
	}
	// NFS locks only what is open for writing, but the file may be read-only.
	for _, access := range []int{os.O_WRONLY, os.O_RDONLY} {
		if fd, err := d.openWith(name, access|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0); err == nil {
			if unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) == nil {
				_ = d.remove(name)
			}
			_ = unix.Close(fd) // nothing was written
			return
		}
	}
}
