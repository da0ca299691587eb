package store

import (
	"context"
	"errors"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// Frozen is one moment of a store that goes on being served. Until it is thawed,
// the bytes that it needs stay in their files, so that another process can copy them.
type Frozen struct {
	// Mark is what the database's mark file must hold in the copy.
	Mark []byte
	// LastFile is the highest data file that the moment can need.
	LastFile extent.File

	s *Store
}

// Freeze makes everything durable, and keeps it as it is. There may be one Frozen at a time.
func (s *Store) Freeze(ctx context.Context) (*Frozen, error) {
	if err := s.settle(); err != nil { // most of the work, before any command has to wait
		return nil, err
	}
	var locks Locks
	if err := s.Lock(ctx, &locks, Claim{Exclusive: true}); err != nil { // no overwrite may be under way
		return nil, err
	}
	defer locks.Release()
	s.upkeep.filesStay.Lock()
	defer s.upkeep.filesStay.Unlock()
	if s.pins.isFrozen() {
		return nil, attrdb.ErrFrozen
	}
	if err := errors.Join(s.SyncAllData(), s.SyncChanges()); err != nil {
		return nil, err
	}
	f := &Frozen{s: s}
	err := s.View(func(*Tx) (err error) {
		if f.LastFile, err = s.db.LastFile(); err == nil {
			f.Mark, err = s.db.Freeze()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	s.sealPack(f.LastFile)
	s.pins.freezeBelow(s.newBlobs.upcoming())
	return f, nil
}

// ThawDatabase lets the database's file change again.
func (f *Frozen) ThawDatabase() {
	err := f.s.View(func(*Tx) error { return f.s.db.Thaw() })
	if err != nil && !errors.Is(err, ErrClosed) {
		f.s.log.Error("cannot make a checkpoint after a backup", "err", err)
	}
}

// Thaw lets every file change again.
func (f *Frozen) Thaw() {
	f.ThawDatabase()
	f.s.pins.freezeBelow(0)
	f.s.upkeep.collector.wake()
}
