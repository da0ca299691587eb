//go:build linux || darwin

package sparse

import (
	"errors"
	"io"
	"syscall"

	"golang.org/x/sys/unix"
)

// mayHaveHoles reports whether a file takes less room than its length, on a file system that can say where.
func mayHaveHoles(file Source) bool {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || stat.Blocks*512 >= info.Size() {
		return false
	}
	position, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return false
	}
	if _, err := file.Seek(position, unix.SEEK_HOLE); err != nil {
		return false
	}
	return true
}

// seekData goes to the first run of data at or after offset. If there is none, the run is empty and at the file's end.
func seekData(file Source, offset int64) (from, to int64, err error) {
	from, err = file.Seek(offset, unix.SEEK_DATA)
	if err == nil {
		to, err = file.Seek(from, unix.SEEK_HOLE)
	}
	if errors.Is(err, syscall.ENXIO) {
		to, err = file.Seek(0, io.SeekEnd)
		return to, to, err
	}
	if err == nil {
		_, err = file.Seek(from, io.SeekStart)
	}
	return from, to, err
}

// writesInPlace is false for a file that was opened to append, where seeking has no effect.
func writesInPlace(file syscall.Conn) (is bool) {
	conn, err := file.SyscallConn()
	if err != nil {
		return false
	}
	err = conn.Control(func(fd uintptr) {
		flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
		is = err == nil && flags&unix.O_APPEND == 0
	})
	return is && err == nil
}
