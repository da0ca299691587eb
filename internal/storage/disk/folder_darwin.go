package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// errFileSystemDamaged is what the file system gives when its own records are damaged.
const errFileSystemDamaged = unix.EDEVERR

// setLock takes a lock of the process, which closing any descriptor of the file gives up.
const setLock = unix.F_SETLK

// Reserve does nothing here: APFS writes every change to a new place, so no room can be promised.
func (f *hostFile) Reserve(_, _ int64) error { return nil }

func (f *hostFile) Allocate(size int64) error { return f.fill(size) }

// Discard does nothing here: the space returns when the file goes.
func (f *hostFile) Discard(_, _ int64) error { return nil }

func syncFileSystem(dir *os.File) error {
	if err := unix.Sync(); err != nil {
		return os.NewSyscallError("sync", err)
	}
	return dir.Sync() // a full sync, which also empties the drive's cache
}

// bootAndMount has no answer here, where nothing tells one mount of a volume from the next.
func bootAndMount(int) string { return "" }

// mapForWrites maps nothing here, where a sync need not cover a mapping.
func mapForWrites(_, _ int) []byte { return nil }
