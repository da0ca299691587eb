package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// A pack is a file that small blobs share. It only grows: an overwrite goes to
// its end like any other write, and compaction moves what is left of a pack that has become thin.

const (
	// maxPackedLen is the longest blob that is kept in packs.
	maxPackedLen = 64 << 10
	// The next pack starts after so many bytes, or so many writes of a few.
	maxPackLen, maxPackWrites = 8 << 20, 8192
)

// openPack is a pack that takes writes, or has some that no transaction has recorded yet.
type openPack struct {
	file extent.File
	// isRecorded is set once a transaction has put a segment in it.
	isRecorded atomic.Bool
	// Guarded by packer.mu. Being the current pack counts as one user.
	end           uint64
	writes, users int
}

func (p *openPack) isFull() bool { return p.end >= maxPackLen || p.writes >= maxPackWrites }

// packer chooses where packed bytes go.
type packer struct {
	mu      sync.Mutex
	current *openPack
}

// appendToPack writes data to a pack. Unless it fails, the caller must release the pack.
func (s *Store) appendToPack(data []byte) (pack *openPack, at uint64, err error) {
	pack, at, err = s.tryAppend(data)
	if errors.Is(err, objstore.ErrDamaged) { // what other objects have lost must not fail this one
		s.sealPack(pack.file)
		pack, at, err = s.tryAppend(data)
	}
	return pack, at, err
}

func (s *Store) tryAppend(data []byte) (*openPack, uint64, error) {
	pack, at, err := s.takePackRoom(uint64(len(data)))
	if err != nil {
		return &openPack{}, 0, err
	}
	err = s.files.CheckSize(pack.file, 0)
	if err == nil {
		err = s.files.WriteAt(pack.file, data, at)
	}
	if err != nil {
		_ = s.files.Discard(pack.file, at, uint64(len(data))) // or else the space returns with the pack's
		s.releasePack(pack)
	}
	return pack, at, err
}

func (s *Store) takePackRoom(length uint64) (*openPack, uint64, error) {
	p := &s.packer
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil && p.current.isFull() {
		s.sealCurrentPack()
	}
	if p.current == nil {
		file := s.newFiles.take()
		if err := s.files.Create(file); err != nil {
			s.abandonFile(file)
			return nil, 0, err
		}
		p.current = &openPack{file: file, users: 1}
	}
	at := p.current.end
	p.current.end += length
	p.current.writes++
	p.current.users++
	return p.current, at, nil
}

func (s *Store) releasePack(pack *openPack) {
	s.packer.mu.Lock()
	defer s.packer.mu.Unlock()
	s.releasePackLocked(pack)
}

func (s *Store) releasePackLocked(pack *openPack) {
	pack.users--
	switch {
	case pack.users > 0:
	case pack.isRecorded.Load():
		s.newFiles.settle(pack.file)
	default:
		s.abandonFile(pack.file)
	}
}

// sealPack makes sure that no more writes go to a file, or to any below it.
func (s *Store) sealPack(file extent.File) {
	s.packer.mu.Lock()
	defer s.packer.mu.Unlock()
	if s.packer.current != nil && s.packer.current.file <= file {
		s.sealCurrentPack()
	}
}

func (s *Store) sealCurrentPack() {
	s.releasePackLocked(s.packer.current)
	s.packer.current = nil
}

// abandonFile removes a new file that no transaction has recorded.
func (s *Store) abandonFile(file extent.File) {
	if err := s.files.Remove(file); err != nil {
		s.log.Warn("cannot free the space of a failed write", "err", err)
		return // it stays unsettled, so that recovery finds it
	}
	s.newFiles.settle(file)
}
