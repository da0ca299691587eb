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

// mapped returns how much address space the process has, and how much of it is writable.
func mapped() (all, data int64, err error) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, 0, err
	}
	var other int64
	_, err = fmt.Sscan(string(statm), &all, &other, &other, &other, &other, &data)
	return all * int64(os.Getpagesize()), data * int64(os.Getpagesize()), err
}

func dataSize() (int64, error) {
	_, data, err := mapped()
	return data, err
}

// limitGrowth lets the process map this many more bytes. Past that the Go runtime aborts it.
// RLIMIT_DATA would miss a single huge allocation, since Go reserves space before it uses it.
func limitGrowth(bytes int64) error {
	size, _, err := mapped()
	if err != nil {
		return err
	}
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_AS, &limit); err != nil {
		return err
	}
	limit.Cur = min(limit.Max, uint64(size+bytes))
	return syscall.Setrlimit(syscall.RLIMIT_AS, &limit)
}

// cacheParent returns a worker's path to the folder that holds the cache.
func cacheParent() (string, error) { return fmt.Sprintf("/proc/self/fd/%d", cacheParentFD), nil }
