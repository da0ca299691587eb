package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

func (f *hostFile) Allocate(size int64) error { return f.fill(size) }

// Discard does nothing here: the space returns when the file goes.
func (f *hostFile) Discard(_, _ int64) error { return nil }

func syncFileSystem(dir *os.File) error {
	if err := unix.Sync(); err != nil {
		return os.NewSyscallError("sync", err)
	}
	return dir.Sync() // a full sync, which also empties the drive's cache
}

func bootID() string {
	id, _ := unix.Sysctl("kern.bootsessionuuid") // unknown is a valid answer
	return id
}
