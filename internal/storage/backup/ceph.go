package backup

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// cephFileName is held by each target that has only a cache in a folder, and its store in Ceph.
const cephFileName = "ceph.lock"

// ErrInCeph means that the folder's target does not keep its store there.
var ErrInCeph = errors.New("its target keeps the store in Ceph; stop it and use 'osdtarget migrate rados:POOL DEST'")

// AnnounceCeph says, until it is closed, that the target of dir keeps its store in Ceph.
// A store that was migrated from dir is still there, and must not be backed up in its place.
func AnnounceCeph(dir string) (io.Closer, error) {
	file, err := os.OpenFile(filepath.Join(dir, cephFileName), os.O_RDONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_SH); err != nil {
		return nil, errors.Join(os.NewSyscallError("flock", err), file.Close())
	}
	return file, nil
}

// IsInCeph reports whether a running target has called [AnnounceCeph] on dir.
func IsInCeph(dir string) bool {
	file, err := os.Open(filepath.Join(dir, cephFileName))
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }() // it was only looked at
	return isHeld(file, unix.LOCK_EX)
}
