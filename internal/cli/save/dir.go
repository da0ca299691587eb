package save

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"osdtarget/internal/cli/local"
)

// dir is an open folder. Unlike an os.Root, it follows no link, not even one that stays inside.
type dir struct{ fd int }

// status is what a folder holds under some name.
type status struct {
	mode         fs.FileMode
	owner, group int
	changed      time.Time
}

// retry repeats a system call that a signal has cut short, as happens on network file systems.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// openDestination opens a folder that the user has named, and so follows links.
func openDestination(path string) (dir, error) {
	fd, err := dir{fd: unix.AT_FDCWD}.openWith(path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	return dir{fd: fd}, err
}

func (d dir) openWith(name string, flags int, mode fs.FileMode) (fd int, err error) {
	err = retry(func() (err error) {
		fd, err = unix.Openat(d.fd, name, flags|unix.O_CLOEXEC, uint32(mode.Perm()))
		return err
	})
	return fd, err
}

func (d dir) enter(name string) (dir, error) {
	fd, err := d.openWith(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	return dir{fd: fd}, err
}

func (d dir) close() { _ = unix.Close(d.fd) } // it holds no data

// names lists the folder, and gives each part of the list to use.
func (d dir) names(use func([]string)) {
	const partLen = 1024
	own, err := d.enter(".")
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(own.fd), ".")
	defer func() { _ = file.Close() }() // it was only read
	for err == nil {
		var part []string
		part, err = file.Readdirnames(partLen)
		use(part)
	}
}

func (d dir) status(name string) (status, error) {
	var stat unix.Stat_t
	err := retry(func() error { return unix.Fstatat(d.fd, name, &stat, unix.AT_SYMLINK_NOFOLLOW) })
	mode := local.FileMode(uint32(stat.Mode)) //nolint:unconvert // it has 16 bits on macOS
	return status{mode: mode, owner: int(stat.Uid), group: int(stat.Gid), changed: time.Unix(stat.Ctim.Unix())}, err
}

func (d dir) mkdir(name string, mode fs.FileMode) error {
	return retry(func() error { return unix.Mkdirat(d.fd, name, uint32(mode.Perm())) })
}

func (d dir) symlink(target, name string) error {
	return retry(func() error { return unix.Symlinkat(target, d.fd, name) })
}

func (d dir) rename(from, to string) error {
	return retry(func() error { return unix.Renameat(d.fd, from, d.fd, to) })
}

func (d dir) remove(name string) error {
	return retry(func() error { return unix.Unlinkat(d.fd, name, 0) })
}

func (d dir) setMode(mode fs.FileMode) error {
	return retry(func() error { return unix.Fchmod(d.fd, local.Permissions(mode)) })
}

// setTime sets when name was modified. It counts as read just now.
func (d dir) setTime(name string, modified time.Time) error {
	spec, err := unix.TimeToTimespec(modified)
	if err != nil {
		return err
	}
	times := []unix.Timespec{unix.NsecToTimespec(time.Now().UnixNano()), spec}
	return retry(func() error { return unix.UtimesNanoAt(d.fd, name, times, unix.AT_SYMLINK_NOFOLLOW) })
}
