//go:build unix

package bufpool

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// noHugePages is MADV_NOHUGEPAGE of Linux. Without it, one written byte can cost 2 MiB.
const noHugePages = 15

func mapPages(size int) []byte {
	b, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return make([]byte, size) // the process may be out of mappings, and not of memory
	}
	if runtime.GOOS == "linux" {
		_ = unix.Madvise(b, noHugePages) // fails on a kernel that has none
	}
	return b
}

// unmapPages leaves a slice from the heap alone: Munmap knows only what Mmap returned.
func unmapPages(b []byte) { _ = unix.Munmap(b) }
