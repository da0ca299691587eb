package store

import (
	"bytes"
	"context"
	"errors"
	"math"

	"osdtarget/attrdb"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// sumsOf returns the checksums of what a segment's file holds now.
func (s *Store) sumsOf(segment extent.Segment) ([]byte, error) {
	data := bufpool.Get(int(segment.Length))
	defer bufpool.Put(data)
	if err := s.files.ReadAt(segment.File, data, segment.FileAt); err != nil {
		return nil, err
	}
	return extent.AppendSums(nil, data, segment.At), nil
}

// sumAgain makes the checksums of a place those of its bytes, after a write to it that may not have
// finished. It returns how many blocks differed. What the file is too short for stays damaged.
// Nothing else may be changing the blob.
func (s *Store) sumAgain(u attrdb.Unsynced) (changed int, err error) {
	err = s.eachChunk(u.Place, func(chunk extent.Chunk, old extent.Segments) error {
		next, before := old, changed
		for _, segment := range old.Within(u.At, u.End()) {
			if segment.File != u.File || !segment.HasSums() {
				continue
			}
			blocks, err := s.storedPart(segment.Blocks(u.At, u.End()))
			if err != nil || blocks.Length == 0 {
				return err
			}
			sums, err := s.sumsOf(blocks)
			if err != nil {
				return err
			}
			changed += countDiffering(sums, blocks.Sums)
			blocks.Sums = sums
			next = next.With(blocks)
		}
		if changed == before {
			return nil
		}
		return s.Reclaim(func(tx *Tx) error { return tx.setSegments(chunk, old, next) })
	})
	return changed, err
}

// storedPart returns the blocks of a segment that its file is long enough for.
func (s *Store) storedPart(segment extent.Segment) (extent.Segment, error) {
	size, err := s.files.Size(segment.File)
	if size < segment.End() {
		segment = segment.Blocks(0, extent.BlockStart(size))
	}
	return segment, ignoreDamage(err)
}

func countDiffering(sums, others []byte) (count int) {
	for at := 0; at < len(sums); at += extent.SumLen {
		if !bytes.Equal(sums[at:][:extent.SumLen], others[at:][:extent.SumLen]) {
			count++
		}
	}
	return count
}

// addChecksums gives the next blob of store format 1 its checksums, and reports whether there may be more to do.
// One that cannot be read, or that a write is busy with, is tried again on the next pass.
func (s *Store) addChecksums(ctx context.Context, after *extent.Blob) (more bool, err error) {
	blob, err := viewed(s, func(*Tx) (extent.Blob, error) { return s.db.NextUnsummed(*after) })
	if err != nil || blob == 0 {
		return false, err
	}
	*after = blob
	isWhole, err := s.sumBlob(ctx, blob)
	if err != nil || !isWhole {
		return true, ignoreDamage(err)
	}
	return true, s.Reclaim(func(*Tx) error { return s.db.MarkSummed(blob) })
}

// sumBlob gives checksums to the segments of a blob that have none, and reports whether it got to all.
func (s *Store) sumBlob(ctx context.Context, blob extent.Blob) (isWhole bool, err error) {
	isWhole = true
	err = s.eachChunk(extent.Place{Blob: blob, Length: math.MaxInt64}, func(_ extent.Chunk, list extent.Segments) error {
		return each(list, func(old extent.Segment) error {
			if old.HasSums() || ctx.Err() != nil {
				return ctx.Err()
			}
			next := old
			sums, err := s.sumsOf(old)
			if errors.Is(err, objstore.ErrDamaged) {
				isWhole = false
				return nil
			} else if err != nil {
				return err
			}
			next.Sums = sums
			return s.Update(func(tx *Tx) error {
				replaced, err := tx.replaceSegment(blob, old, next)
				isWhole = isWhole && replaced
				return err
			})
		})
	})
	return isWhole, err
}
