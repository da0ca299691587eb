package objstore

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"osdtarget/internal/disk"
	"osdtarget/internal/extent"
)

// maxOpenFiles is how many idle files stay open. It is well below the usual descriptor limit.
const maxOpenFiles = 256

type blob struct {
	id     extent.Blob
	syncer disk.Syncer
	// unnamed is set while the blob's folder entry may not be durable.
	unnamed atomic.Bool

	// Guarded by Store.mu; file does not change while there are users.
	file  disk.File
	users int
}

// use calls action with the blob's file open.
func (s *Store) use(id extent.Blob, open func(string) (disk.File, error), action func(*blob) error) error {
	b, isOpen := s.hold(id)
	defer s.release(b)
	var err error
	if !isOpen {
		err = s.openFile(b, open)
	}
	if err == nil {
		err = action(b)
	}
	if err != nil && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s is missing", ErrDamaged, Name(id))
	}
	return err
}

func (s *Store) hold(id extent.Blob) (b *blob, isOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b = s.blobs[id]; b == nil {
		b = &blob{id: id}
		s.blobs[id] = b
	}
	b.users++
	return b, b.file != nil
}

// openFile opens outside the lock, so that a slow open holds up no other blob.
func (s *Store) openFile(b *blob, open func(string) (disk.File, error)) error {
	file, err := open(Name(b.id))
	if err != nil {
		return err
	}
	var evicted disk.File
	defer func() {
		if evicted != nil {
			_ = evicted.Close() // as in closeIfIdle, but with the lock given up
		}
	}()
	s.mu.Lock()
	defer s.mu.Unlock()
	if b.file != nil {
		return file.Close()
	}
	b.file = file
	if s.blobs[b.id] == b {
		s.open[b.id] = b
	}
	for _, other := range s.open { // map order makes the victim a random one
		if len(s.open) <= maxOpenFiles {
			break
		}
		if other.users == 0 && evicted == nil {
			evicted, other.file = other.file, nil
		}
		s.closeIfIdle(other)
	}
	return nil
}

func (s *Store) release(b *blob) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b.users--; b.file == nil || s.blobs[b.id] != b {
		s.closeIfIdle(b)
	}
}

// closeIfIdle closes a file that nobody is using. A blob with unsynced writes keeps its entry.
func (s *Store) closeIfIdle(b *blob) {
	if b.users > 0 {
		return
	}
	if b.file != nil {
		_ = b.file.Close() // a write that failed late is for the next sync to report
		b.file = nil
	}
	if s.blobs[b.id] == b {
		delete(s.open, b.id)
		if !b.syncer.Dirty() {
			delete(s.blobs, b.id)
		}
	}
}

// forget drops a blob's entry. Its last user closes the file.
func (s *Store) forget(id extent.Blob) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.blobs[id]; b != nil {
		delete(s.blobs, id)
		delete(s.open, id)
		s.closeIfIdle(b)
	}
}

// Close closes every file. It syncs nothing.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.open {
		s.closeIfIdle(b)
	}
}
