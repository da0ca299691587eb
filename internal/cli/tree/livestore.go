package tree

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"osdtarget/internal/storage/sqlite"
)

// LiveStores remembers which folders are, or lie in, a store that a target has open.
type LiveStores map[string]bool

// Hold reports whether path leads to a live store or into one.
func (known LiveStores) Hold(path string) bool {
	if !filepath.IsAbs(path) {
		here, err := os.Getwd()
		if err != nil {
			return false
		}
		path = here + "/" + path // not filepath.Abs, which takes link/.. for the folder that has the link
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return false
	}
	if info, err := os.Stat(resolved); err == nil && !info.IsDir() {
		resolved = filepath.Dir(resolved)
	}
	return known.holdFolder(resolved)
}

func (known LiveStores) holdFolder(path string) bool {
	held, isKnown := known[path]
	if isKnown {
		return held
	}
	if folder, err := openAt(unix.AT_FDCWD, path, unix.O_DIRECTORY); err == nil {
		held = isLiveStore(folder)
		_ = unix.Close(folder) // it was only read
	}
	if parent := filepath.Dir(path); !held && parent != path {
		held = known.holdFolder(parent)
	}
	known[path] = held
	return held
}

// isLiveStore reports whether an open folder is a store that is locked for writing.
// It only asks about locks: to take one, however briefly, could turn away a target that is starting.
func isLiveStore(folder int) bool {
	var journal unix.Stat_t
	if unix.Fstatat(folder, sqlite.JournalName, &journal, 0) != nil {
		return false
	}
	// macOS tells of the folder's flock as of any other lock, and Linux only in a list.
	if hasWriteLock(folder) || isFlockListed(folder) {
		return true
	}
	// That list leaves out other containers' processes, but the database has a lock too.
	database, err := openAt(folder, sqlite.DatabaseName, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(database) }() // it was only read
	return hasWriteLock(database)
}

func hasWriteLock(fd int) bool {
	lock := unix.Flock_t{Type: unix.F_RDLCK}
	return unix.FcntlFlock(uintptr(fd), unix.F_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// isFlockListed looks for a line such as "1: FLOCK ADVISORY WRITE 4242 fe:00:9978997 0 EOF".
func isFlockListed(fd int) bool {
	var stat unix.Stat_t
	locks, err := os.ReadFile("/proc/locks")
	if err != nil || unix.Fstat(fd, &stat) != nil {
		return false
	}
	device := uint64(stat.Dev) //nolint:unconvert // it has 32 bits on macOS
	file := fmt.Sprintf("%02x:%02x:%d", unix.Major(device), unix.Minor(device), stat.Ino)
	for line := range strings.Lines(string(locks)) {
		fields := strings.Fields(line)
		if slices.Contains(fields, file) && slices.Contains(fields, "WRITE") {
			return true
		}
	}
	return false
}
