package extent

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"sort"

	"github.com/zeebo/xxh3"
)

const (
	// BlockLen is how many bytes of a blob share a checksum.
	BlockLen = 4096
	// ChunkLen divides a blob into the parts whose segments are looked up together. No segment is in two.
	ChunkLen = 512 << 10
	// SumLen is the size of one block's checksum.
	SumLen = 4
)

// File identifies a file of object data. 0 is none.
type File uint64

// Segment says where Length bytes at At in a blob are stored, and what they must be.
type Segment struct {
	At, Length uint64
	File       File
	// A pack is a file that many blobs share. In any other file FileAt equals At.
	Packed bool
	FileAt uint64
	// Sums has a checksum for each block, or part of one, that the segment covers.
	// It is empty for data of store format 1 that has not been read since.
	Sums []byte
}

// End returns the position in the blob just past s.
func (s Segment) End() uint64 { return s.At + s.Length }

// InFile returns where in s's file a position of the blob is.
func (s Segment) InFile(at uint64) uint64 { return s.FileAt + at - s.At }

// HasSums reports whether s's bytes can be verified.
func (s Segment) HasSums() bool { return len(s.Sums) > 0 }

// Equal reports whether two segments are the same in every way.
func (s Segment) Equal(other Segment) bool {
	return s.At == other.At && s.Length == other.Length && s.File == other.File &&
		s.FileAt == other.FileAt && bytes.Equal(s.Sums, other.Sums)
}

// ContinuedBy reports whether next follows s both in the blob and in the file.
func (s Segment) ContinuedBy(next Segment) bool {
	return s.End() == next.At && s.File == next.File && s.InFile(next.At) == next.FileAt
}

// BlockStart returns the first position of the block that at is in.
func BlockStart(at uint64) uint64 { return at / BlockLen * BlockLen }

// BlockEnd returns the first block boundary from at on.
func BlockEnd(at uint64) uint64 { return BlockStart(at + BlockLen - 1) }

// Blocks returns the part of s that lies in the blocks which a range touches.
// A segment is only ever cut so, since a checksum cannot be divided.
func (s Segment) Blocks(from, to uint64) Segment {
	from, to = max(s.At, BlockStart(from)), min(s.End(), BlockEnd(to))
	if from >= to {
		return Segment{}
	}
	if s.HasSums() {
		first, end := s.sumIndex(from), s.sumIndex(to-1)+SumLen
		s.Sums = s.Sums[first:end:end]
	}
	s.At, s.Length, s.FileAt = from, to-from, s.InFile(from)
	return s
}

func (s Segment) sumIndex(at uint64) uint64 { return (at/BlockLen - s.At/BlockLen) * SumLen }

// Chunks yields the part of s in each chunk.
func (s Segment) Chunks() iter.Seq[Segment] {
	return func(yield func(Segment) bool) {
		for at := s.At / ChunkLen * ChunkLen; at < s.End(); at += ChunkLen {
			if !yield(s.Blocks(at, at+ChunkLen)) {
				return
			}
		}
	}
}

func sum(block []byte) uint32 { return uint32(xxh3.Hash(block)) }

// inBlocks yields the part of data in each block, with its position, if data is at this position of a blob.
func inBlocks(data []byte, at uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for len(data) > 0 {
			n := min(uint64(len(data)), BlockLen-at%BlockLen)
			if !yield(at, data[:n]) {
				return
			}
			data, at = data[n:], at+n
		}
	}
}

// AppendSums appends the checksums of data that is at this position of a blob.
func AppendSums(sums, data []byte, at uint64) []byte {
	sums = slices.Grow(sums, (len(data)/BlockLen+2)*SumLen)
	for _, block := range inBlocks(data, at) {
		sums = binary.LittleEndian.AppendUint32(sums, sum(block))
	}
	return sums
}

// Verify compares all of s's bytes with their checksums. If some differ, it returns the position of their block.
func (s Segment) Verify(data []byte) (badAt uint64, ok bool) {
	if !s.HasSums() {
		return 0, true
	}
	for at, block := range inBlocks(data, s.At) {
		if sum(block) != binary.LittleEndian.Uint32(s.Sums[s.sumIndex(at):]) {
			return at, false
		}
	}
	return 0, true
}

var (
	zeros       [BlockLen]byte
	sumOfZeroed = sum(zeros[:])
)

// MayHaveHoles reports whether a block of s is all zeros, so that its file may have no space for it.
func (s Segment) MayHaveHoles() bool {
	for at := s.At; at < s.End() && s.HasSums(); at = BlockEnd(at + 1) {
		ifZeroed := sumOfZeroed
		if length := min(s.End(), BlockEnd(at+1)) - at; length < BlockLen {
			ifZeroed = sum(zeros[:length])
		}
		if ifZeroed == binary.LittleEndian.Uint32(s.Sums[s.sumIndex(at):]) {
			return true
		}
	}
	return !s.HasSums()
}

// Segments is some segments of one blob, in order. Readers share a list without a lock, so it is never changed.
type Segments []Segment

// Within returns the segments that have bytes between two positions.
func (list Segments) Within(from, to uint64) Segments {
	first, end := list.bounds(from, to)
	return list[first:end]
}

func (list Segments) bounds(from, to uint64) (first, end int) {
	first = sort.Search(len(list), func(i int) bool { return list[i].End() > from })
	return first, first + sort.Search(len(list)-first, func(i int) bool { return list[first+i].At >= to })
}

// With returns a list in which s replaces what was in its range, or leaves a gap if it has no file.
// In each block, s must cover another segment wholly or not at all.
func (list Segments) With(s Segment) Segments {
	first, end := list.bounds(s.At, s.End())
	if end == first+1 && list[first].holds(s) { // as for every overwrite in place
		next := slices.Clone(list)
		next[first].Sums = slices.Clone(list[first].Sums)
		copy(next[first].Sums[list[first].sumIndex(s.At):], s.Sums)
		return next
	}
	next := append(make(Segments, 0, len(list)+1), list[:first]...)
	if first < end && list[first].At < s.At {
		next = append(next, list[first].Blocks(0, s.At))
	}
	if s.File != 0 {
		next = next.appendMerging(s)
	}
	if first < end && list[end-1].End() > s.End() {
		next = next.appendMerging(list[end-1].Blocks(s.End(), list[end-1].End()))
	}
	if end < len(list) {
		next = append(next.appendMerging(list[end]), list[end+1:]...)
	}
	return next
}

// holds reports whether part is some of s's blocks in the same place, perhaps with other checksums.
func (s Segment) holds(part Segment) bool {
	isWithin := s.At <= part.At && part.End() <= s.End()
	isInPlace := s.File == part.File && s.InFile(part.At) == part.FileAt
	return isWithin && isInPlace && s.HasSums() && part.HasSums()
}

func (list Segments) appendMerging(s Segment) Segments {
	if len(list) == 0 {
		return append(list, s)
	}
	last := &list[len(list)-1]
	sumsJoin := s.At%BlockLen == 0 && last.HasSums() && s.HasSums()
	if !sumsJoin || !last.ContinuedBy(s) {
		return append(list, s)
	}
	last.Length += s.Length
	last.Sums = slices.Concat(last.Sums, s.Sums)
	return list
}

// Diff returns the segments that only one of two lists has, perhaps with some that lie between those.
func (list Segments) Diff(next Segments) (removed, added Segments) {
	for len(list) > 0 && len(next) > 0 && list[0].Equal(next[0]) {
		list, next = list[1:], next[1:]
	}
	for len(list) > 0 && len(next) > 0 && list[len(list)-1].Equal(next[len(next)-1]) {
		list, next = list[:len(list)-1], next[:len(next)-1]
	}
	return list, next
}

// Adjoining widens a range by the bytes that lie next to it, without a gap, in its first and last block.
func (list Segments) Adjoining(at, end uint64) (from, to uint64) {
	from, to = at, end
	for _, s := range slices.Backward(list) {
		if s.At < from && s.End() >= from {
			from = max(s.At, BlockStart(at))
		}
	}
	for _, s := range list {
		if s.At <= to && s.End() > to {
			to = min(s.End(), BlockEnd(end))
		}
	}
	return from, to
}
