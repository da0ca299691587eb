package store

import (
	"cmp"
	"slices"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

const (
	// Neighbours in a pack are read with one call, up to maxJoinedLen, unless more than maxJoinedGap lies between them.
	maxJoinedLen, maxJoinedGap = 256 << 10, 4 << 10
	// blobsPerLookup bounds how long the lookup of segments keeps others waiting.
	blobsPerLookup = 1024
)

// Reading is one of the reads of [Store.ReadMany].
type Reading struct {
	Extents extent.Map
	Offset  uint64
	Into    []byte
	// Err is why Into could not be filled.
	Err error

	isDone bool
}

// smallReading is one that lies within a blob that may be in a pack.
type smallReading struct {
	*Reading
	place extent.Place
	// blocks is what must be read to verify it.
	blocks extent.Segment
}

// ReadMany is [Store.Read] for each reading, and much faster for small objects.
func (s *Store) ReadMany(readings []Reading) {
	small := make([]smallReading, 0, len(readings))
	for i := range readings {
		r := &readings[i]
		for span := range r.Extents.Spans(r.Offset, r.Offset+uint64(len(r.Into))) {
			if isWhole := span.Length == uint64(len(r.Into)); isWhole && !span.IsHole() && span.Place().End() <= maxPackedLen {
				small = append(small, smallReading{Reading: r, place: span.Place()})
			}
			break
		}
	}
	if len(small) > 1 {
		slices.SortFunc(small, func(a, b smallReading) int { return cmp.Compare(a.place.Blob, b.place.Blob) })
		for some := range slices.Chunk(small, blobsPerLookup) {
			s.readNeighbours(s.locate(some))
		}
	}
	// Whatever went wrong above happens again here, where it is told from a move of the bytes and reported.
	for i := range readings {
		if r := &readings[i]; !r.isDone {
			r.Err = s.Read(r.Extents, r.Into, r.Offset)
		}
	}
}

// locate takes readings in the order of their blobs, and returns in the order of their files those that lie in one segment.
func (s *Store) locate(readings []smallReading) []smallReading {
	blobs := make([]extent.Blob, len(readings))
	for i, r := range readings {
		blobs[i] = r.place.Blob
	}
	blobs = slices.Compact(blobs)
	lists, err := viewed(s, func(tx *Tx) ([]extent.Segments, error) { return tx.firstSegments(blobs) })
	if err != nil {
		return nil
	}
	located, i := readings[:0], 0
	for _, r := range readings {
		if blobs[i] != r.place.Blob {
			i++
		}
		within := lists[i].Within(r.place.At, r.place.End())
		isInOneSegment := len(within) == 1 && within[0].At <= r.place.At && within[0].End() >= r.place.End()
		if isInOneSegment {
			r.blocks = within[0].Blocks(r.place.At, r.place.End())
			located = append(located, r)
		}
	}
	slices.SortFunc(located, func(a, b smallReading) int {
		return cmp.Or(cmp.Compare(a.blocks.File, b.blocks.File), cmp.Compare(a.blocks.FileAt, b.blocks.FileAt))
	})
	return located
}

func (s *Store) readNeighbours(readings []smallReading) {
	buffer := bufpool.Get(maxJoinedLen)
	defer bufpool.Put(buffer)
	for len(readings) > 0 {
		first := readings[0].blocks
		count, length := neighbours(readings)
		if s.files.ReadAt(first.File, buffer[:length], first.FileAt) == nil {
			for _, r := range readings[:count] {
				data := buffer[r.blocks.FileAt-first.FileAt:][:r.blocks.Length]
				r.isDone = objstore.Verify(r.blocks, data) == nil
				copy(r.Into, data[r.place.At-r.blocks.At:])
			}
		}
		readings = readings[count:]
	}
}

// neighbours returns how many of the first readings one call can serve, and how many bytes it reads.
func neighbours(readings []smallReading) (count int, length uint64) {
	first := readings[0].blocks
	for _, r := range readings {
		at := r.blocks.FileAt - first.FileAt
		if isNear := r.blocks.File == first.File && at <= length+maxJoinedGap; !isNear || at+r.blocks.Length > maxJoinedLen {
			break
		}
		count, length = count+1, max(length, at+r.blocks.Length)
	}
	return count, length
}
