// Package objstore keeps the bytes of objects in numbered files. It is part of
// the device's inside, not of the supported API.
//
// It knows nothing of objects: which bytes of which file belong to whom is
// recorded elsewhere. It keeps a bounded number of files open, remembers which
// have unsynced writes, and never passes off a missing byte as a zero.
package objstore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"sync"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

// ErrDamaged means that a file is missing, is too short, or does not have the bytes that were written.
var ErrDamaged = errors.New("object data is damaged")

const (
	// Folder is where in a store the files are.
	Folder     = "data"
	folderBits = 12 // 4,096 files to a folder
)

// Store is the data files of one device. It is safe for concurrent use.
type Store struct {
	fs      disk.FS
	maxOpen int

	mu      sync.Mutex
	open    map[extent.File]*openFile
	folders map[string]*disk.Syncer
	// syncFailure is set once files have had to be closed although their sync failed.
	syncFailure error
}

// New returns the store in fsys.
func New(fsys disk.FS) *Store {
	return &Store{
		fs:      fsys,
		maxOpen: min(maxOpenFiles, disk.OpenFileLimit()/4),
		open:    map[extent.File]*openFile{},
		folders: map[string]*disk.Syncer{},
	}
}

// Name returns the path of a file within the store.
func Name(id extent.File) string {
	return fmt.Sprintf("%s/%x/%x", Folder, uint64(id>>folderBits), uint64(id))
}

func tooShort(id extent.File, want uint64) error {
	return fmt.Errorf("%w: %s is shorter than %d bytes", ErrDamaged, Name(id), want)
}

// Create makes a file that is empty, unless it exists.
func (s *Store) Create(id extent.File) error { return s.CreateIn(id, disk.Placement{}) }

// CreateIn is Create for a file that has a placement.
func (s *Store) CreateIn(id extent.File, p disk.Placement) error {
	create := func(name string) (disk.File, error) { return s.fs.CreateIn(name, p) }
	return s.use(id, create, func(f *openFile) error {
		s.folder(path.Dir(Name(id))).Wrote()
		f.unnamed.Store(true)
		f.syncer.Wrote()
		return nil
	})
}

// ReadAt fills p from a file, and verifies nothing. See [Store.Read].
func (s *Store) ReadAt(id extent.File, p []byte, at uint64) error {
	return s.use(id, s.fs.Open, func(f *openFile) error {
		_, err := f.ReadAt(p, int64(at))
		if errors.Is(err, io.EOF) {
			return tooShort(id, at+uint64(len(p)))
		}
		return err
	})
}

// WriteAt writes p to a file.
func (s *Store) WriteAt(id extent.File, p []byte, at uint64) error {
	return s.use(id, s.fs.Open, func(f *openFile) error {
		defer f.syncer.Wrote()
		_, err := f.WriteAt(p, int64(at))
		return err
	})
}

// Fill is WriteAt for new bytes that may later be overwritten. It goes in parts of the size that suits the disk.
func (s *Store) Fill(id extent.File, p []byte, at uint64) error {
	for part := range slices.Chunk(p, s.fs.FillLen()) {
		if err := s.WriteAt(id, part, at); err != nil {
			return err
		}
		at += uint64(len(part))
	}
	return nil
}

// Size returns the length of a file.
func (s *Store) Size(id extent.File) (size uint64, err error) {
	err = s.use(id, s.fs.Open, func(f *openFile) error {
		have, err := f.Size()
		size = uint64(have)
		return err
	})
	return size, err
}

// CheckSize fails unless a file exists with at least size bytes. Writers ask first,
// because a file that was removed while open takes writes and loses them.
func (s *Store) CheckSize(id extent.File, size uint64) error {
	have, err := s.Size(id)
	if err == nil && have < size {
		return tooShort(id, size)
	}
	return err
}

// Ranges returns the parts of a file that are not holes.
func (s *Store) Ranges(id extent.File) (ranges []disk.Range, err error) {
	err = s.use(id, s.fs.Open, func(f *openFile) error {
		ranges, err = f.Data()
		return err
	})
	return ranges, err
}

// Audit looks for parts of a file that the medium has lost without its size showing that.
func (s *Store) Audit(id extent.File) error {
	return s.use(id, s.fs.Open, func(f *openFile) error { return f.Audit() })
}

// Extend makes a file exist with at least size bytes. The new ones are zeros.
func (s *Store) Extend(id extent.File, size uint64) error {
	if err := s.CheckSize(id, size); !errors.Is(err, ErrDamaged) {
		return err
	}
	if err := s.Create(id); err != nil {
		return err
	}
	return s.use(id, s.fs.Open, func(f *openFile) error {
		defer f.syncer.Wrote()
		return f.Truncate(int64(size))
	})
}

// Reserve sets space aside for a range, so that a write to it cannot find the disk full.
func (s *Store) Reserve(id extent.File, at, length uint64) error {
	return s.use(id, s.fs.Open, func(f *openFile) error { return f.Reserve(int64(at), int64(length)) })
}

// Discard gives back the space of a range that nobody will read again.
func (s *Store) Discard(id extent.File, at, length uint64) error {
	return s.use(id, s.fs.Open, func(f *openFile) error { return f.Discard(int64(at), int64(length)) })
}

// Remove deletes a file, if it exists.
func (s *Store) Remove(id extent.File) error {
	s.forget(id)
	err := s.fs.Remove(Name(id))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	s.folder(path.Dir(Name(id))).Wrote()
	return err
}

// SetAside moves a file out of the store's use, and returns its new name.
func (s *Store) SetAside(id extent.File) (string, error) {
	s.forget(id)
	return disk.SetAside(s.fs, Name(id))
}

// Walk calls visit for each file from first on, in order.
func (s *Store) Walk(first extent.File, visit func(extent.File) error) error {
	folders, err := s.numbered(Folder, first>>folderBits)
	if err != nil {
		return err
	}
	for _, folder := range folders {
		ids, err := s.numbered(path.Dir(Name(folder<<folderBits)), first)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if id>>folderBits != folder {
				continue
			}
			if err := visit(id); err != nil {
				return err
			}
		}
	}
	return nil
}

// numbered lists the entries of dir that are hex numbers from first on. Others are not ours.
func (s *Store) numbered(dir string, first extent.File) ([]extent.File, error) {
	names, err := s.fs.List(dir)
	var ids []extent.File
	for _, name := range names {
		id, err := strconv.ParseUint(name, 16, 63)
		isOurs := err == nil && strconv.FormatUint(id, 16) == name
		if isOurs && extent.File(id) >= first {
			ids = append(ids, extent.File(id))
		}
	}
	slices.Sort(ids)
	return ids, err
}
