package store

import (
	"context"
	"errors"
	"slices"
	"sort"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

// Freeing goes in two stages. The first drops the segments of garbage, and lists
// their ranges of files as discards. The second makes that durable, and only then touches the files.

const (
	// garbagePerStep bounds the places, and the chunks, that one transaction frees.
	garbagePerStep  = 512
	discardsPerStep = 4096
)

// collectGarbage frees the data that transactions have dropped.
func (s *Store) collectGarbage(ctx context.Context) error {
	var pass sweep
	if err := s.Repeat(ctx, func() bool { return pass.done }, func() error { return s.Reclaim(pass.step) }); err != nil {
		return err
	}
	if err := s.dropEmptyPacks(ctx); err != nil {
		return err
	}
	second := discarding{skipped: map[extent.File]bool{}}
	for more := true; more; {
		var err error
		if more, err = s.discardSome(&second); err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
	}
	return second.unreachable
}

// sweep is one pass of the first stage.
type sweep struct {
	next extent.Blob
	done bool

	// The rest is of one step.
	tx       *Tx
	chunks   int
	discards []attrdb.Discard
}

func (w *sweep) step(tx *Tx) error {
	garbage, err := tx.s.db.GarbageFrom(w.next, garbagePerStep)
	if err != nil {
		return err
	}
	w.tx, w.chunks, w.discards, w.done = tx, 0, nil, len(garbage) == 0
	for _, ofBlob := range extent.ByBlob(garbage) {
		if w.chunks >= garbagePerStep {
			break
		}
		w.next = ofBlob[0].Blob
		if tx.s.pins.holdsUp(w.next) || tx.s.beingWritten.holdsUp(w.next) {
			w.next++
			continue
		}
		if err := w.freeInBlob(ofBlob); err != nil {
			return err
		}
	}
	return each(w.discards, tx.s.db.AddDiscard)
}

func (w *sweep) freeInBlob(garbage []extent.Place) error {
	db := w.tx.s.db
	hull := extent.Place{Blob: garbage[0].Blob, At: extent.BlockStart(garbage[0].At)}
	for _, p := range garbage {
		hull.Length = max(hull.Length, extent.BlockEnd(p.End())-hull.At)
	}
	uses, err := db.UsesWithin(hull)
	if err != nil {
		return err
	}
	return each(garbage, func(p extent.Place) error {
		if err := db.DropGarbage(p); err != nil {
			return err
		}
		return w.free(p, uses)
	})
}

// free drops the segments of a place, or lists again what is too much for one step.
func (w *sweep) free(p extent.Place, uses []extent.Place) error {
	db := w.tx.s.db
	for chunk := extent.ChunkAt(p.Blob, p.At); ; {
		if err := w.freeInChunk(chunk, p, uses); err != nil || chunk.End() >= p.End() {
			return err
		}
		next, found, err := db.NextChunk(extent.ChunkAt(p.Blob, chunk.End()))
		if err != nil || !found || next.At >= p.End() {
			return err
		}
		if w.chunks >= garbagePerStep {
			return db.AddGarbage(extent.Place{Blob: p.Blob, At: next.At, Length: p.End() - next.At})
		}
		chunk = next
	}
}

// freeInChunk drops the blocks around some garbage that nothing uses. A block with one used byte stays whole, to be verified.
func (w *sweep) freeInChunk(chunk extent.Chunk, garbage extent.Place, uses []extent.Place) error {
	w.chunks++
	old, err := w.tx.segmentsOnce(chunk)
	if err != nil {
		return err
	}
	next := old
	for _, segment := range old.Within(garbage.At, garbage.End()) {
		blocks := segment.Blocks(garbage.At, garbage.End())
		near := uses[sort.Search(len(uses), func(i int) bool { return uses[i].End() > blocks.At }):]
		for _, unused := range extent.Subtract([]extent.Place{{At: blocks.At, Length: blocks.Length}}, near) {
			from, to := unused.At, unused.End()
			if from > blocks.At {
				from = extent.BlockEnd(from)
			}
			if to < blocks.End() {
				to = extent.BlockStart(to)
			}
			if from >= to {
				continue
			}
			next = next.With(extent.Segment{At: from, Length: to - from})
			if !segment.Packed {
				w.addDiscard(attrdb.Discard{File: segment.File, At: from, Length: to - from})
			}
		}
	}
	return w.tx.setSegments(chunk, old, next)
}

func (w *sweep) addDiscard(d attrdb.Discard) {
	if n := len(w.discards); n > 0 {
		if last := &w.discards[n-1]; last.File == d.File && last.At+last.Length == d.At {
			last.Length += d.Length
			return
		}
	}
	w.discards = append(w.discards, d)
}

// discarding is one pass of the second stage. It leaves the files of a pool that does not answer for the next.
type discarding struct {
	skipped     map[extent.File]bool
	lastSkipped extent.File
	unreachable error
}

// try does something to a file, unless its pool does not answer.
func (p *discarding) try(file extent.File, do func() error) error {
	if p.skipped[file] {
		return nil
	}
	err := do()
	if !errors.Is(err, disk.ErrUnreachable) {
		return err
	}
	p.skipped[file], p.lastSkipped, p.unreachable = true, max(p.lastSkipped, file), err
	return nil
}

// discardSome is one step of the second stage.
func (s *Store) discardSome(pass *discarding) (more bool, err error) {
	s.upkeep.filesStay.Lock()
	defer s.upkeep.filesStay.Unlock()
	if s.pins.isFrozen() {
		return false, nil
	}
	var discards []attrdb.Discard
	var unused []extent.File // in order
	err = s.View(func(*Tx) (err error) {
		discards, err = s.db.Discards(pass.lastSkipped, discardsPerStep)
		for i := 0; i < len(discards) && err == nil; i++ {
			if file := discards[i].File; i == 0 || file != discards[i-1].File {
				var used bool
				if used, err = s.db.IsFileUsed(file); !used {
					unused = append(unused, file)
				}
			}
		}
		return err
	})
	if err != nil || len(discards) == 0 {
		return false, err
	}
	// Until the transactions are durable, power loss could bring the objects back without their data.
	// So could damage to the journal, until the mark is durable too.
	if err := errors.Join(s.SyncChanges(), s.db.SyncMark()); err != nil {
		return false, err
	}
	err = each(discards, func(d attrdb.Discard) error {
		if _, goes := slices.BinarySearch(unused, d.File); goes || d.Length == 0 {
			return nil
		}
		return pass.try(d.File, func() error { return ignoreDamage(s.files.Discard(d.File, d.At, d.Length)) })
	})
	remove := func(file extent.File) error { return pass.try(file, func() error { return s.files.Remove(file) }) }
	if err := errors.Join(err, each(unused, remove), s.files.SyncNames()); err != nil {
		return false, err
	}
	discards = slices.DeleteFunc(discards, func(d attrdb.Discard) bool { return pass.skipped[d.File] })
	unused = slices.DeleteFunc(unused, func(file extent.File) bool { return pass.skipped[file] })
	return true, s.Reclaim(func(*Tx) error {
		return errors.Join(each(discards, s.db.DropDiscard), each(unused, s.db.DropPlacement))
	})
}
