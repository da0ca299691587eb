package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// allowedMemory is the most that a target or a client may need for a million objects, in MiB.
	allowedMemory = 256

	// A target's background work has ended once it has used under idleShare of a processor for idleTime.
	// That is longer than the store waits after removals before it compacts.
	idleShare = 0.15
	idleTime  = 2 * time.Second
	// idleLimit bounds the wait for that.
	idleLimit = 10 * time.Minute
)

// peakMemory returns the most memory in bytes that a running process has had, or 0 if the system does not tell.
func peakMemory(process *os.Process) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))
	for line := range strings.Lines(string(status)) {
		var kibibytes int64
		if _, err := fmt.Sscanf(line, "VmHWM: %d kB", &kibibytes); err == nil {
			return kibibytes << 10
		}
	}
	return 0
}

func (s *session) notePeakMemory(name string, peak int64) {
	if peak == 0 {
		s.note("This system does not tell %s.", name)
		return
	}
	s.figure(Figure{Name: name, Value: float64(peak) / (1 << 20), Unit: "MiB", AtMost: allowedMemory})
}

// processorTime returns how long a process has run, or 0 if the system does not tell.
func processorTime(process *os.Process) time.Duration {
	const userField, systemField, tick = 11, 12, 10 * time.Millisecond // the fields count from after the name
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", process.Pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= systemField {
		return 0
	}
	user, _ := strconv.Atoi(fields[userField])
	system, _ := strconv.Atoi(fields[systemField])
	return time.Duration(user+system) * tick
}

// awaitIdle waits for a target's background work to end, and returns about how long it went on.
func (s *session) awaitIdle(ctx context.Context, target served) (busyFor time.Duration, err error) {
	const step = idleTime / 8
	needed := time.Duration(s.scale(8, 1)) * step
	for started := time.Now(); time.Since(started)-busyFor < needed; {
		before := processorTime(target.process)
		if err := pause(ctx, step); err != nil {
			return 0, err
		}
		if float64(processorTime(target.process)-before) > idleShare*float64(step) {
			busyFor = time.Since(started)
		}
		if busyFor > idleLimit {
			return 0, fmt.Errorf("the target is still busy after %v", idleLimit)
		}
	}
	return busyFor, nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}

// diskUsage adds up the blocks of the files in a folder.
func diskUsage(dir string) (total int64, err error) {
	err = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) && path != dir {
			return nil // the target has just removed it
		}
		if err == nil {
			total += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	})
	return total, err
}
