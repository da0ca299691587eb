package sandbox

import (
	"os"
	"runtime/metrics"
	"syscall"
)

func executable() (string, error) { return os.Executable() }

// A worker has a process group of its own, so that Ctrl-C lets its run finish while the target drains.
func processAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// dataSize returns how much memory the Go runtime has mapped.
func dataSize() (int64, error) {
	sample := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64()), nil
}

// limitGrowth does nothing, because macOS does not hold mappings to a limit. The
// call stack and tables have only wazero's own bounds there.
func limitGrowth(int64) error { return nil }

// cacheParent returns a worker's path to the folder that holds the cache.
func cacheParent() (string, error) { return ".", syscall.Fchdir(cacheParentFD) }
