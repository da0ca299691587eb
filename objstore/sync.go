package objstore

import (
	"errors"
	"maps"
	"path"

	"osdtarget/internal/disk"
	"osdtarget/internal/extent"
)

// manyFiles is where syncing the whole file system becomes cheaper than syncing each file.
const manyFiles = 64

// foldersOf lists the folders that must be synced for a blob's name to be durable.
func foldersOf(id extent.Blob) [3]string { return [3]string{path.Dir(Name(id)), rootFolder, "."} }

func (s *Store) folder(name string) *disk.Syncer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folders[name] == nil {
		s.folders[name] = &disk.Syncer{}
		// It may be new, and so a change to the folder above it.
		for name := name; name != "."; {
			name = path.Dir(name)
			if s.folders[name] == nil {
				s.folders[name] = &disk.Syncer{}
			}
			s.folders[name].Wrote()
		}
	}
	return s.folders[name]
}

func (s *Store) syncFolder(name string) error {
	return s.folder(name).Sync(func() error { return s.fs.SyncDir(name) })
}

// Dirty reports whether a blob has unsynced writes.
func (s *Store) Dirty(id extent.Blob) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.blobs[id]
	return b != nil && b.syncer.Dirty()
}

// Tracked counts the blobs that are open or have unsynced writes. [Store.SyncAll] brings it down.
func (s *Store) Tracked() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.blobs)
}

// Sync makes a blob and its name durable.
func (s *Store) Sync(id extent.Blob) error {
	if !s.Dirty(id) {
		return nil
	}
	err := s.use(id, s.fs.Open, func(b *blob) error {
		return b.syncer.Sync(func() error {
			if err := b.file.Sync(); err != nil || !b.unnamed.Load() {
				return err
			}
			for _, name := range foldersOf(id) {
				if err := s.syncFolder(name); err != nil {
					return err
				}
			}
			b.unnamed.Store(false)
			return nil
		})
	})
	if errors.Is(err, ErrDamaged) && !s.Dirty(id) {
		return nil // it was removed meanwhile, and has nothing left to lose
	}
	return err
}

// SyncNames makes durable which blobs exist.
func (s *Store) SyncNames() error {
	s.mu.Lock()
	folders := maps.Clone(s.folders)
	s.mu.Unlock()
	for name := range folders {
		if err := s.syncFolder(name); err != nil {
			return err
		}
	}
	return nil
}

// SyncAll makes every write, creation and removal so far durable.
func (s *Store) SyncAll() error {
	marks := s.dirtyMarks()
	if len(marks) >= manyFiles {
		if err := s.fs.SyncAll(); err != nil {
			return err
		}
		s.covered(marks)
	}
	for b := range marks {
		// One lost file must not keep the others from being synced.
		if err := s.Sync(b.id); err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	return s.SyncNames()
}

func (s *Store) dirtyMarks() map[*blob]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	marks := map[*blob]uint64{}
	for _, b := range s.blobs {
		if b.syncer.Dirty() {
			marks[b] = b.syncer.Mark()
		}
	}
	return marks
}

// covered notes that the marked writes are durable, and empties marks.
func (s *Store) covered(marks map[*blob]uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for b, mark := range marks {
		if b.syncer.Covered(mark); b.file == nil {
			s.closeIfIdle(b)
		}
	}
	clear(marks)
}
