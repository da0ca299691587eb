package store

import (
	"errors"
	"slices"
	"sync"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

const (
	// segmentCacheLen is about how many bytes the segments in use may take.
	segmentCacheLen = 20 << 20
	segmentWeight   = 72
	chunkWeight     = 64
)

// segmentCache holds the segments of the chunks that are in use. Only a [Tx] adds to it.
type segmentCache struct {
	mu     sync.RWMutex
	chunks map[extent.Chunk]extent.Segments
	weight int
}

func weigh(list extent.Segments) int {
	weight := chunkWeight
	for _, s := range list {
		weight += segmentWeight + len(s.Sums)
	}
	return weight
}

func (c *segmentCache) get(chunk extent.Chunk) (extent.Segments, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	list, found := c.chunks[chunk]
	return list, found
}

func (c *segmentCache) put(chunk extent.Chunk, list extent.Segments) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.chunks == nil {
		c.chunks = map[extent.Chunk]extent.Segments{}
	}
	c.dropLocked(chunk)
	c.weight += weigh(list)
	if c.weight > segmentCacheLen {
		c.evict()
	}
	c.chunks[chunk] = list
}

// evict drops a few chunks. Map order makes them random ones.
func (c *segmentCache) evict() {
	for chunk := range c.chunks {
		if c.weight <= segmentCacheLen-segmentCacheLen/256 {
			return
		}
		c.dropLocked(chunk)
	}
}

func (c *segmentCache) drop(chunk extent.Chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropLocked(chunk)
}

func (c *segmentCache) dropLocked(chunk extent.Chunk) {
	if list, found := c.chunks[chunk]; found {
		c.weight -= weigh(list)
		delete(c.chunks, chunk)
	}
}

// chunkLoader returns the segments of a chunk, inside or outside a transaction.
type chunkLoader func(extent.Chunk) (extent.Segments, error)

// segments returns those of a chunk, and keeps them for the next time.
func (tx *Tx) segments(chunk extent.Chunk) (extent.Segments, error) {
	if list, found := tx.s.segments.get(chunk); found {
		return list, nil
	}
	list, err := tx.s.db.Segments(chunk)
	if err == nil {
		tx.s.segments.put(chunk, list)
	}
	return list, err
}

// segmentsOnce is segments for background work, which should not push what is in use out of the cache.
func (tx *Tx) segmentsOnce(chunk extent.Chunk) (extent.Segments, error) {
	if list, found := tx.s.segments.get(chunk); found {
		return list, nil
	}
	return tx.s.db.Segments(chunk)
}

// loadSegments is [Tx.segments] outside a transaction.
func (s *Store) loadSegments(chunk extent.Chunk) (extent.Segments, error) {
	if list, found := s.segments.get(chunk); found {
		return list, nil
	}
	return viewed(s, func(tx *Tx) (extent.Segments, error) { return tx.segments(chunk) })
}

// segmentsWithin returns the segments that have bytes of a place.
func segmentsWithin(load chunkLoader, place extent.Place) (all extent.Segments, err error) {
	for chunk := range place.Chunks() {
		list, err := load(chunk)
		if err != nil {
			return nil, err
		}
		list = list.Within(place.At, place.End())
		if all == nil {
			all = slices.Clip(list) // so that an append copies it
		} else {
			all = append(all, list...)
		}
	}
	return all, nil
}

// eachChunk calls visit for the chunks that have segments and bytes of a place, with no lock held.
func (s *Store) eachChunk(place extent.Place, visit func(extent.Chunk, extent.Segments) error) error {
	for chunk := extent.ChunkAt(place.Blob, place.At); chunk.At < place.End(); chunk.At = chunk.End() {
		var list extent.Segments
		err := s.View(func(tx *Tx) error {
			next, found, err := s.db.NextChunk(chunk)
			if err != nil || !found || next.At >= place.End() {
				return err
			}
			chunk = next
			list, err = tx.segmentsOnce(chunk)
			return err
		})
		if err != nil || len(list) == 0 {
			return err
		}
		if err := visit(chunk, list); err != nil {
			return err
		}
	}
	return nil
}

// readBlob fills p from a blob, and verifies it.
func (s *Store) readBlob(load chunkLoader, blob extent.Blob, p []byte, at uint64) error {
	place := extent.Place{Blob: blob, At: at, Length: uint64(len(p))}
	list, err := segmentsWithin(load, place)
	for err == nil {
		failure := s.files.Read(list, p, at)
		if !errors.Is(failure, objstore.ErrDamaged) {
			return failure
		}
		// No lock keeps the bytes from moving to another file meanwhile.
		tried := list
		list, err = segmentsWithin(load, place)
		if slices.EqualFunc(list, tried, extent.Segment.Equal) {
			return failure
		}
	}
	return err
}

// setSegments replaces the segments of a chunk, and counts what that changes in packs.
func (tx *Tx) setSegments(chunk extent.Chunk, old, next extent.Segments) error {
	removed, added := old.Diff(next)
	for _, s := range removed {
		tx.countInPack(s, -int64(s.Length))
	}
	for _, s := range added {
		tx.countInPack(s, int64(s.Length))
	}
	tx.chunks = append(tx.chunks, chunk)
	if _, inUse := tx.s.segments.get(chunk); inUse {
		tx.s.segments.put(chunk, next)
	}
	return tx.s.db.ChangeSegments(chunk.Blob, removed, added)
}

func (tx *Tx) countInPack(s extent.Segment, bytes int64) {
	if !s.Packed {
		return
	}
	i := slices.IndexFunc(tx.packs, func(p attrdb.Pack) bool { return p.File == s.File })
	if i < 0 {
		i, tx.packs = len(tx.packs), append(tx.packs, attrdb.Pack{File: s.File})
	}
	tx.packs[i].Size = max(tx.packs[i].Size, s.InFile(s.End()))
	tx.packs[i].Live += bytes
	if bytes < 0 {
		tx.thinnedPacks = true
	}
}

// replaceSegment puts next in the place of a segment that was looked up outside the transaction.
// It does nothing, and says so, if the segment has changed since or a write is about to change its blob.
func (tx *Tx) replaceSegment(blob extent.Blob, old, next extent.Segment) (replaced bool, err error) {
	if tx.s.beingWritten.holdsUp(blob) {
		return false, nil
	}
	chunk := extent.ChunkAt(blob, old.At)
	list, err := tx.segmentsOnce(chunk)
	if err != nil {
		return false, err
	}
	// It may have merged with a neighbour.
	now := list.Within(old.At, old.End())
	if len(now) != 1 || !now[0].Blocks(old.At, old.End()).Equal(old) {
		return false, nil
	}
	return true, tx.setSegments(chunk, list, list.With(next))
}
