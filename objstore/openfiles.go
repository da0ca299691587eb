package objstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

// maxOpenFiles is how many idle files stay open, if the process may have four times as many.
const maxOpenFiles = 1024

// openFile stays open for as long as it has unsynced writes. The kernel may forget
// that it failed to write a closed file, and a later sync would then succeed.
type openFile struct {
	disk.File
	id     extent.File
	syncer disk.Syncer
	// unnamed is set while the file's folder entry may not be durable.
	unnamed atomic.Bool
	// Guarded by Store.mu. isIdle is set from one CloseIdle until the next use.
	users  int
	isIdle bool
}

// use calls action with a file open.
func (s *Store) use(id extent.File, open func(string) (disk.File, error), action func(*openFile) error) error {
	f, err := s.hold(id, open)
	if err == nil {
		defer s.release(f)
		err = action(f)
	}
	if err != nil && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s is missing", ErrDamaged, Name(id))
	}
	return err
}

// hold returns a file that stays open until it is released.
func (s *Store) hold(id extent.File, open func(string) (disk.File, error)) (*openFile, error) {
	if f := s.holdIfOpen(id); f != nil {
		return f, nil
	}
	s.makeRoom()
	file, err := open(Name(id)) // outside the lock, so that a slow open holds up no other file
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.open[id]
	if f == nil {
		f = &openFile{File: file, id: id}
		s.open[id] = f
	} else {
		closeSynced(file) // another goroutine was quicker
	}
	f.users++
	return f, nil
}

func (s *Store) holdIfOpen(id extent.File) *openFile {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.open[id]
	if f != nil {
		f.users++
	}
	return f
}

func (s *Store) release(f *openFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f.users, f.isIdle = f.users-1, false
	if f.users == 0 && s.open[f.id] != f {
		closeSynced(f)
	}
}

// makeRoom closes files if too many are open. Where all have unsynced writes, it syncs them first.
func (s *Store) makeRoom() {
	if s.closeSurplus(nil) {
		return
	}
	if err := s.SyncAll(); errors.Is(err, disk.ErrSyncFailed) {
		s.closeSurplus(err) // they will never be synced, and reading must go on
	} else {
		s.closeSurplus(nil)
	}
}

// closeSurplus closes files that are synced, or any after a failure, and reports whether there is room for one more.
func (s *Store) closeSurplus(syncFailure error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.syncFailure = cmp.Or(s.syncFailure, syncFailure)
	for _, f := range s.open { // map order makes the victim a random one
		if len(s.open) < s.maxOpen {
			break
		}
		hasNothingToLose := s.syncFailure != nil || !f.syncer.Dirty()
		if f.users == 0 && hasNothingToLose {
			delete(s.open, f.id)
			closeSynced(f)
		}
	}
	return len(s.open) < s.maxOpen
}

// CloseIdle closes the synced files that have not been used since it was last called.
// An open file would go on being read after it has been removed from outside, and so hide the loss.
func (s *Store) CloseIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.open {
		isUnused := f.isIdle && f.users == 0
		if isUnused && !f.syncer.Dirty() {
			delete(s.open, f.id)
			closeSynced(f)
		}
		f.isIdle = true
	}
}

// closeSynced closes a file that has nothing left to lose, so that its error tells nothing.
func closeSynced(f disk.File) { _ = f.Close() }

// forget lets go of a file that is about to be removed. Its last user closes it.
func (s *Store) forget(id extent.File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.open[id]
	delete(s.open, id)
	if f != nil && f.users == 0 {
		closeSynced(f)
	}
}

// Close closes every file. It syncs nothing.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.open {
		closeSynced(f)
	}
	clear(s.open)
}
