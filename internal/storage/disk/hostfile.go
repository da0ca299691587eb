package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// hostFile is a [File] in a folder of the host.
type hostFile struct {
	*os.File
	fd int
	// mapped is the start of the file in memory, after [ExpectSmallWrites].
	mapped []byte
}

func (f *hostFile) Size() (int64, error) {
	var stat unix.Stat_t
	err := unix.Fstat(f.fd, &stat)
	if err == nil && stat.Nlink == 0 {
		err = fs.ErrNotExist
	}
	if err != nil {
		return 0, &fs.PathError{Op: "stat", Path: f.Name(), Err: err}
	}
	return stat.Size, nil
}

func (f *hostFile) Audit() error { return nil }

func (f *hostFile) Data() (ranges []Range, err error) {
	for end := int64(0); ; {
		start, err := f.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return ranges, nil
		} else if err == nil {
			end, err = f.Seek(start, unix.SEEK_HOLE)
		}
		if err != nil {
			return nil, err
		}
		ranges = append(ranges, Range{Offset: start, Length: end - start})
	}
}

func (f *hostFile) Lock(offset, length int64) error {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Whence: io.SeekStart, Start: offset, Len: length}
	err := unix.FcntlFlock(uintptr(f.fd), setLock, &lock)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		err = ErrLocked
	}
	return pathError("lock", f.Name(), err)
}

// fill allocates by writing.
func (f *hostFile) fill(size int64) error {
	have, err := f.Size()
	if err == nil && have < size {
		_, err = f.WriteAt(make([]byte, size-have), have)
	}
	return err
}
