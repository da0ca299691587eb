package objstore

import (
	"context"
	"maps"
	"path"

	"osdtarget/internal/schedule/parallel"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

// syncsAtOnce lets the file system serve many syncs with one flush of its own log.
const syncsAtOnce = 32

// foldersOf lists the folders that must be synced for a file's name to be durable.
func foldersOf(id extent.File) [3]string { return [3]string{path.Dir(Name(id)), Folder, "."} }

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

// Sync makes some files and their names durable.
func (s *Store) Sync(ids ...extent.File) error {
	return parallel.Slice(context.Background(), syncsAtOnce, ids, func(_ context.Context, id extent.File) error { return s.syncFile(id) })
}

func (s *Store) syncFile(id extent.File) error {
	f := s.holdIfOpen(id)
	if f == nil {
		return s.closedUnsynced() // or else it was synced before it was closed
	}
	defer s.release(f)
	return f.syncer.Sync(func() error {
		if err := f.Sync(); err != nil || !f.unnamed.Load() {
			return err
		}
		for _, name := range foldersOf(id) {
			if err := s.syncFolder(name); err != nil {
				return err
			}
		}
		f.unnamed.Store(false)
		return nil
	})
}

func (s *Store) closedUnsynced() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.syncFailure
}

// SyncNames makes durable which files exist.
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
	if err := s.Sync(s.unsynced()...); err != nil {
		return err
	}
	return s.SyncNames()
}

func (s *Store) unsynced() (ids []extent.File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.open {
		if f.syncer.Dirty() {
			ids = append(ids, f.id)
		}
	}
	return ids
}
