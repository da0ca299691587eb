package disk

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Sync leaves out the file's own timestamps, which the store does not use.
func (f *hostFile) Sync() error {
	for {
		if err := unix.Fdatasync(f.fd); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fdatasync "+f.Name(), err)
		}
	}
}

func (f *hostFile) Allocate(size int64) error {
	err := unix.Fallocate(f.fd, 0, 0, size)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINTR) {
		return f.fill(size)
	}
	return os.NewSyscallError("fallocate "+f.Name(), err)
}

func (f *hostFile) Discard(offset, length int64) error {
	err := unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return os.NewSyscallError("fallocate "+f.Name(), err)
}

func syncFileSystem(dir *os.File) error {
	return os.NewSyscallError("syncfs", unix.Syncfs(int(dir.Fd())))
}

func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // unknown is a valid answer
	return strings.TrimSpace(string(id))
}
