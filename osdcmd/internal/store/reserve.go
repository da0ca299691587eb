package store

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"syscall"

	"osdtarget/internal/disk"
)

const (
	reserveName = "attrs.reserve"
	reserveLen  = 4 << 20
)

var errNoReserve = fmt.Errorf("less than %d MiB are free: %w", reserveLen>>20, syscall.ENOSPC)

// reserve is a file that holds some space back, because removing an object from
// a full disk takes room in the database's log. It is also the database's view of
// the disk: a write that finds no room, and is allowed to, gives the file up and tries again.
type reserve struct {
	disk.FS
	// spendable is set during transactions that free space. Store.mu guards it.
	spendable bool
	spent     atomic.Bool
}

func (r *reserve) wrap(file disk.File, err error) (disk.File, error) {
	if err != nil {
		return nil, err
	}
	return reservedFile{file, r}, nil
}

func (r *reserve) Open(name string) (disk.File, error)   { return r.wrap(r.FS.Open(name)) }
func (r *reserve) Create(name string) (disk.File, error) { return r.wrap(r.FS.Create(name)) }

type reservedFile struct {
	disk.File
	reserve *reserve
}

func (f reservedFile) WriteAt(p []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(p, offset)
	if err != nil && disk.IsFull(err) && f.reserve.spendable && f.reserve.spend() == nil {
		return f.File.WriteAt(p, offset)
	}
	return n, err
}

func (r *reserve) spend() error {
	r.spent.Store(true)
	if err := r.Remove(reserveName); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// refill takes the space back, if it is there.
func (r *reserve) refill() error {
	file, err := r.FS.Create(reserveName)
	if err == nil {
		err = errors.Join(file.Allocate(reserveLen), file.Close())
	}
	switch {
	case err == nil, errors.Is(err, syscall.EFBIG): // under a limit on file size, no reserve would help
		r.spent.Store(false)
		return nil
	case disk.IsFull(err):
		return errors.Join(errNoReserve, r.spend())
	}
	return err
}

// checkReserve comes before anything that takes space, which must not eat what is left of a spent reserve.
func (s *Store) checkReserve() error {
	if !s.reserve.spent.Load() {
		return nil
	}
	return s.View(func(*Tx) error {
		if s.reserve.refill() == nil {
			return nil
		}
		s.emptyLog()
		return s.reserve.refill()
	})
}

// emptyLog gives the space of the database's log back to a disk that is short of it.
func (s *Store) emptyLog() {
	if err := s.db.Checkpoint(); err != nil && !disk.IsFull(err) {
		s.log.Error("cannot empty the database's log", "err", err)
	}
}
