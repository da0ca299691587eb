package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// errFileSystemDamaged is what the file system gives when its own records are damaged.
const errFileSystemDamaged = unix.EUCLEAN

// setLock takes a lock that belongs to the open file, and so outlasts the closing of other descriptors.
const setLock = unix.F_OFD_SETLK

// Sync leaves out the file's own timestamps, which the store does not use.
func (f *hostFile) Sync() error {
	return pathError("fdatasync", f.Name(), uninterrupted(func() error { return unix.Fdatasync(f.fd) }))
}

func (f *hostFile) Allocate(size int64) error {
	err := unix.Fallocate(f.fd, 0, 0, size)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINTR) {
		return f.fill(size)
	}
	return pathError("fallocate", f.Name(), err)
}

func (f *hostFile) Reserve(offset, length int64) error { return f.fallocate(0, offset, length) }

func (f *hostFile) Discard(offset, length int64) error {
	return f.fallocate(unix.FALLOC_FL_PUNCH_HOLE, offset, length)
}

// fallocate keeps the file's size, and does nothing where the file system lacks the mode.
func (f *hostFile) fallocate(mode uint32, offset, length int64) error {
	if length == 0 {
		return nil
	}
	err := uninterrupted(func() error { return unix.Fallocate(f.fd, mode|unix.FALLOC_FL_KEEP_SIZE, offset, length) })
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return pathError("fallocate", f.Name(), err)
}

func syncFileSystem(dir *os.File) error {
	return os.NewSyscallError("syncfs", unix.Syncfs(int(dir.Fd())))
}

// bootAndMount names the mount as well as the boot, since a drive that was pulled out and mounted
// again has lost its unsynced writes too. Linux before 6.8 uses the IDs of mounts again, and gets no answer.
func bootAndMount(dir int) string {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return ""
	}
	var stat unix.Statx_t
	err = unix.Statx(dir, "", unix.AT_EMPTY_PATH, unix.STATX_MNT_ID_UNIQUE, &stat)
	if err != nil || stat.Mask&unix.STATX_MNT_ID_UNIQUE == 0 {
		return ""
	}
	return fmt.Sprintf("%s/%x", bytes.TrimSpace(boot), stat.Mnt_id)
}

// mapForWrites returns nil if the file cannot be mapped.
func mapForWrites(fd, length int) []byte {
	mapping, err := unix.Mmap(fd, 0, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil
	}
	// A write to a mapping makes a whole page of the cache dirty, and reading ahead makes large
	// ones. These two are only advice: drop what is cached, and from now on read single pages.
	_ = unix.Fadvise(fd, 0, int64(length), unix.FADV_DONTNEED)
	_ = unix.Madvise(mapping, unix.MADV_RANDOM)
	return mapping
}
