// Package objstore keeps the bytes of objects, in numbered files called blobs.
// It is part of the device's inside, not of the supported API.
//
// It knows nothing of objects: which bytes of which blob belong to whom is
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

	"osdtarget/internal/disk"
	"osdtarget/internal/extent"
)

// ErrDamaged means that a blob is missing or shorter than it should be.
var ErrDamaged = errors.New("object data is lost")

const (
	rootFolder = "data"
	folderBits = 12 // 4,096 blobs to a folder
)

// Store is the blobs of one device. It is safe for concurrent use.
type Store struct {
	fs disk.FS

	mu sync.Mutex
	// blobs has an entry for each blob that is open or has unsynced writes.
	blobs   map[extent.Blob]*blob
	open    map[extent.Blob]*blob
	folders map[string]*disk.Syncer
}

// New returns the store in fsys.
func New(fsys disk.FS) *Store {
	return &Store{
		fs:      fsys,
		blobs:   map[extent.Blob]*blob{},
		open:    map[extent.Blob]*blob{},
		folders: map[string]*disk.Syncer{},
	}
}

// Name returns the path of a blob within the store.
func Name(id extent.Blob) string {
	return fmt.Sprintf("%s/%x/%x", rootFolder, uint64(id>>folderBits), uint64(id))
}

func shortBlob(id extent.Blob, want uint64) error {
	return fmt.Errorf("%w: %s is shorter than %d bytes", ErrDamaged, Name(id), want)
}

// Create makes a blob that is empty, unless it exists.
func (s *Store) Create(id extent.Blob) error {
	return s.use(id, s.fs.Create, func(b *blob) error {
		s.folder(path.Dir(Name(id))).Wrote()
		b.unnamed.Store(true)
		b.syncer.Wrote()
		return nil
	})
}

// ReadAt fills p from a blob.
func (s *Store) ReadAt(id extent.Blob, p []byte, at uint64) error {
	return s.use(id, s.fs.Open, func(b *blob) error {
		_, err := b.file.ReadAt(p, int64(at))
		if errors.Is(err, io.EOF) {
			return shortBlob(id, at+uint64(len(p)))
		}
		return err
	})
}

// WriteAt writes p to a blob.
func (s *Store) WriteAt(id extent.Blob, p []byte, at uint64) error {
	return s.use(id, s.fs.Open, func(b *blob) error {
		defer b.syncer.Wrote()
		_, err := b.file.WriteAt(p, int64(at))
		return err
	})
}

// Fill is WriteAt for bytes that the blob does not have yet. It goes in parts of the size that suits the disk.
func (s *Store) Fill(id extent.Blob, p []byte, at uint64) error {
	partLen := s.fs.FillLen()
	for part := range slices.Chunk(p, partLen) {
		if err := s.WriteAt(id, part, at); err != nil {
			return err
		}
		at += uint64(partLen)
	}
	return nil
}

// Size returns the length of a blob.
func (s *Store) Size(id extent.Blob) (size uint64, err error) {
	err = s.use(id, s.fs.Open, func(b *blob) error {
		have, err := b.file.Size()
		size = uint64(have)
		return err
	})
	return size, err
}

// Verify fails unless a blob has at least size bytes. A write past the end of a
// shortened blob would hide the loss behind zeros, so writers ask first.
func (s *Store) Verify(id extent.Blob, size uint64) error {
	have, err := s.Size(id)
	if err == nil && have < size {
		return shortBlob(id, size)
	}
	return err
}

// Audit is Verify, and also looks for damage within the blob, which may be slow.
func (s *Store) Audit(id extent.Blob, size uint64) error {
	if err := s.Verify(id, size); err != nil {
		return err
	}
	return s.use(id, s.fs.Open, func(b *blob) error { return b.file.Audit() })
}

// Extend makes a blob exist with at least size bytes. The new ones are zeros.
func (s *Store) Extend(id extent.Blob, size uint64) error {
	if err := s.Create(id); err != nil {
		return err
	}
	return s.use(id, s.fs.Open, func(b *blob) error {
		have, err := b.file.Size()
		if err != nil || uint64(have) >= size {
			return err
		}
		defer b.syncer.Wrote()
		return b.file.Truncate(int64(size))
	})
}

// Discard gives back the space of a range that nobody will read again.
func (s *Store) Discard(id extent.Blob, at, length uint64) error {
	return s.use(id, s.fs.Open, func(b *blob) error { return b.file.Discard(int64(at), int64(length)) })
}

// Remove deletes a blob, if it exists.
func (s *Store) Remove(id extent.Blob) error {
	s.forget(id)
	err := s.fs.Remove(Name(id))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	s.folder(path.Dir(Name(id))).Wrote()
	return err
}

// Walk calls visit for each blob from first on, in order.
func (s *Store) Walk(first extent.Blob, visit func(extent.Blob) error) error {
	folders, err := s.numbered(rootFolder, first>>folderBits)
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
func (s *Store) numbered(dir string, first extent.Blob) ([]extent.Blob, error) {
	names, err := s.fs.List(dir)
	var ids []extent.Blob
	for _, name := range names {
		if id, err := strconv.ParseUint(name, 16, 63); err == nil && extent.Blob(id) >= first {
			ids = append(ids, extent.Blob(id))
		}
	}
	slices.Sort(ids)
	return ids, err
}
