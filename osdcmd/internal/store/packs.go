package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"osdtarget/internal/storage/disk"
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
	pool string
	// isRecorded is set once a transaction has put a segment in it.
	isRecorded atomic.Bool
	// Guarded by packer.mu. Being its pool's current pack counts as one user.
	end           uint64
	writes, users int
}

func (p *openPack) isFull() bool { return p.end >= maxPackLen || p.writes >= maxPackWrites }

// packer chooses where packed bytes go.
type packer struct {
	mu      sync.Mutex
	current map[string]*openPack // by pool
}

// appendToPack writes data to a pack in a pool. Unless it fails, the caller must release the pack.
func (s *Store) appendToPack(pool string, data []byte) (pack *openPack, at uint64, err error) {
	pack, at, err = s.tryAppend(pool, data)
	switch {
	case errors.Is(err, objstore.ErrDamaged): // what other objects have lost must not fail this one
		s.sealPack(pack.file)
		return s.tryAppend(pool, data)
	case errors.Is(err, disk.ErrUnreachable): // the next pack may be on an OSD that answers
		s.sealPack(pack.file)
	}
	return pack, at, err
}

func (s *Store) tryAppend(pool string, data []byte) (*openPack, uint64, error) {
	pack, at, err := s.takePackRoom(pool, uint64(len(data)))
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

func (s *Store) takePackRoom(pool string, length uint64) (*openPack, uint64, error) {
	s.packer.mu.Lock()
	defer s.packer.mu.Unlock()
	pack := s.packer.current[pool]
	if pack != nil && pack.isFull() {
		s.sealLocked(pack)
		pack = nil
	}
	if pack == nil {
		pack = &openPack{file: s.newFiles.take(), pool: pool, users: 1}
		if err := s.files.CreateIn(pack.file, disk.Placement{Pool: pool}); err != nil {
			s.abandonFile(pack.file)
			return nil, 0, err
		}
		s.packer.current[pool] = pack
	}
	at := pack.end
	pack.end += length
	pack.writes++
	pack.users++
	return pack, at, nil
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
	for _, pack := range s.packer.current {
		if pack.file <= file {
			s.sealLocked(pack)
		}
	}
}

func (s *Store) sealLocked(current *openPack) {
	s.releasePackLocked(current)
	delete(s.packer.current, current.pool)
}

// abandonFile removes a new file that no transaction has recorded.
func (s *Store) abandonFile(file extent.File) {
	if err := s.files.Remove(file); err != nil {
		s.log.Warn("cannot free the space of a failed write", "err", err)
		return // it stays unsettled, so that recovery finds it
	}
	s.newFiles.settle(file)
}
