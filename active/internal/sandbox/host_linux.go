package sandbox

import (
	"fmt"
	"os"
	"syscall"
)

// executable works even after the file has been replaced or removed.
func executable() (string, error) { return "/proc/self/exe", nil }

// A worker has a process group of its own, so that Ctrl-C lets its run finish while the target drains.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// dataSize returns how much writable memory the process has mapped.
func dataSize() (int64, error) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, err
	}
	var other, pages int64
	_, err = fmt.Sscan(string(statm), &other, &other, &other, &other, &other, &pages)
	return pages * int64(os.Getpagesize()), err
}

// limitGrowth lets the process map this many more bytes. Past that the Go runtime aborts it.
func limitGrowth(bytes int64) error {
	size, err := dataSize()
	if err != nil {
		return err
	}
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_DATA, &limit); err != nil {
		return err
	}
	limit.Cur = min(limit.Max, uint64(size+bytes))
	return syscall.Setrlimit(syscall.RLIMIT_DATA, &limit)
}
