package store

import (
	"context"
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

const (
	// minCompactionGain is the least space that is worth moving data for.
	minCompactionGain = 64 << 10
	// A step of compaction moves so many chunks, or a few more than so many bytes.
	chunksPerMove, bytesPerMove = 256, 1 << 20
)

// blobSegment is a segment with the blob that it is of.
type blobSegment struct {
	blob extent.Blob
	extent.Segment
}

// eachThinPack calls visit for the packs of which over a quarter is no longer used.
func (s *Store) eachThinPack(ctx context.Context, visit func(attrdb.Pack) error) error {
	for after := extent.File(0); ; {
		packs, err := viewed(s, func(*Tx) ([]attrdb.Pack, error) { return s.db.ThinPacks(after, scanStep) })
		if err != nil || len(packs) == 0 {
			return err
		}
		if err := each(packs, func(p attrdb.Pack) error { return errors.Join(ctx.Err(), visit(p)) }); err != nil {
			return err
		}
		after = packs[len(packs)-1].File
	}
}

// takeOutOfUse seals a pack, and reports whether no write to it is under way.
func (s *Store) takeOutOfUse(pack attrdb.Pack) bool {
	s.sealPack(pack.File)
	if s.newFiles.isUnsettled(pack.File) {
		s.upkeep.thinPacks.Store(true) // so that it gets another look
		return false
	}
	return true
}

// dropEmptyPacks lists for removal the packs that nothing is left in.
func (s *Store) dropEmptyPacks(ctx context.Context) error {
	return s.eachThinPack(ctx, func(pack attrdb.Pack) error {
		if pack.Live > 0 || !s.takeOutOfUse(pack) {
			return nil
		}
		return s.dropPackIfEmpty(pack.File)
	})
}

func (s *Store) dropPackIfEmpty(file extent.File) error {
	return s.Reclaim(func(tx *Tx) error {
		// The count of live bytes is only a hint.
		if used, err := s.db.IsFileUsed(file); err != nil || used {
			return err
		}
		tx.madeGarbage = true
		return errors.Join(s.db.DeletePack(file), s.db.AddDiscard(attrdb.Discard{File: file}))
	})
}

// compact moves what is left of thin packs to the current one of their pool.
func (s *Store) compact(ctx context.Context) error {
	return s.eachThinPack(ctx, func(pack attrdb.Pack) error {
		if int64(pack.Size)-pack.Live < minCompactionGain || !s.takeOutOfUse(pack) {
			return nil
		}
		placement, err := viewed(s, func(*Tx) (disk.Placement, error) { return s.db.Placement(pack.File) })
		if err != nil {
			return err
		}
		err = s.eachGroupIn(ctx, pack.File, func(group []blobSegment) error { return s.move(group, placement.Pool) })
		if errors.Is(err, disk.ErrUnreachable) {
			s.upkeep.thinPacks.Store(true) // other pools need not wait for this one
			return nil
		}
		if disk.IsFull(err) {
			err = s.punchPack(ctx, pack)
		}
		if err != nil {
			return err
		}
		return s.dropPackIfEmpty(pack.File)
	})
}

// eachGroupIn calls visit for the segments in a file, some at a time.
func (s *Store) eachGroupIn(ctx context.Context, file extent.File, visit func([]blobSegment) error) error {
	var after extent.Chunk
	for ctx.Err() == nil {
		var group []blobSegment
		err := s.View(func(tx *Tx) error {
			chunks, err := s.db.ChunksIn(file, after, chunksPerMove)
			for bytes := uint64(0); err == nil && len(chunks) > 0 && bytes < bytesPerMove; chunks = chunks[1:] {
				var list extent.Segments
				after = chunks[0]
				list, err = tx.segmentsOnce(after)
				for _, segment := range list {
					if segment.File == file {
						group, bytes = append(group, blobSegment{after.Blob, segment}), bytes+segment.Length
					}
				}
			}
			return err
		})
		if err != nil || len(group) == 0 {
			return err
		}
		if err := visit(group); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// move copies segments to a pool's current pack. Their checksums go along, so damage stays damage.
func (s *Store) move(group []blobSegment, pool string) error {
	var data []byte
	var moved []blobSegment
	for _, segment := range group {
		longer := slices.Grow(data, int(segment.Length))[:len(data)+int(segment.Length)]
		if err := s.files.ReadAt(segment.File, longer[len(data):], segment.FileAt); err != nil {
			if errors.Is(err, disk.ErrUnreachable) {
				return err
			}
			continue // it stays where it is, and its readers hear why
		}
		data, moved = longer, append(moved, segment)
	}
	if len(moved) == 0 {
		return nil
	}
	pack, at, err := s.appendToPack(pool, data)
	if err != nil {
		return err
	}
	defer s.releasePack(pack)
	if err := s.files.Sync(pack.file); err != nil {
		return err
	}
	pack.isRecorded.Store(true)
	return s.Reclaim(func(tx *Tx) error {
		// The pack gets its row even if nothing moves, so that its space is not forgotten.
		tx.countInPack(extent.Segment{Length: uint64(len(data)), File: pack.file, Packed: true, FileAt: at}, 0)
		if err := tx.recordPlacement(pack.file, disk.Placement{Pool: pool}); err != nil {
			return err
		}
		return each(moved, func(old blobSegment) error {
			next := old.Segment
			next.File, next.FileAt = pack.file, at
			at += old.Length
			_, err := tx.replaceSegment(old.blob, old.Segment, next)
			return err
		})
	})
}

// punchPack frees the unused blocks of a pack where they are, for a disk that has no room to compact.
func (s *Store) punchPack(ctx context.Context, pack attrdb.Pack) error {
	var used []extent.Place
	err := s.eachGroupIn(ctx, pack.File, func(group []blobSegment) error {
		for _, segment := range group {
			used = append(used, extent.Place{At: segment.FileAt, Length: segment.Length})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.Reclaim(func(tx *Tx) error {
		tx.madeGarbage = true
		return each(extent.Subtract([]extent.Place{{Length: pack.Size}}, extent.Merge(used)), func(gap extent.Place) error {
			if extent.BlockEnd(gap.At) >= extent.BlockStart(gap.End()) {
				return nil
			}
			return s.db.AddDiscard(attrdb.Discard{File: pack.File, At: gap.At, Length: gap.Length})
		})
	})
}

// ignoreDamage is for work that has nothing left to do where a file is lost.
func ignoreDamage(err error) error {
	if errors.Is(err, objstore.ErrDamaged) {
		return nil
	}
	return err
}
