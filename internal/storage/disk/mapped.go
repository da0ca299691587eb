package disk

import (
	"errors"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// ExpectSmallWrites makes writes of a few bytes to a file's first length bytes cheaper, where that
// can be done. They are as safe as ever. Those bytes must be allocated, and no write may be under way.
func ExpectSmallWrites(file File, length int) {
	switch f := file.(type) {
	case *failStopFile:
		ExpectSmallWrites(f.File, length)
	case *hostFile:
		if f.mapped == nil {
			f.mapped = mapForWrites(f.fd, length)
		}
	}
}

// maxMappedWrite is where a system call costs less than the page faults would.
const maxMappedWrite = 4096

// WriteAt copies small writes to the file's mapping, if it has one. That is the
// page cache itself, so they survive a kill and a sync covers them.
func (f *hostFile) WriteAt(p []byte, offset int64) (int, error) {
	isMapped := len(p) <= maxMappedWrite && offset >= 0 && offset+int64(len(p)) <= int64(len(f.mapped))
	if isMapped && tryCopy(f.mapped[offset:], p) {
		return len(p), nil
	}
	return f.File.WriteAt(p, offset)
}

// tryCopy fails where the kernel cannot provide the page. An ordinary write then finds out why.
func tryCopy(mapping, p []byte) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil }()
	copy(mapping, p)
	return true
}

func (f *hostFile) Close() (err error) {
	if f.mapped != nil {
		err = unix.Munmap(f.mapped)
		f.mapped = nil
	}
	return errors.Join(err, f.File.Close())
}
