// Package extent maps the bytes of an object to the blobs that hold them, and
// the bytes of a blob to files and checksums:
//
//	object --[Extent]--> blob --[Segment]--> file
//
// Objects share data by pointing into the same blob, and data moves between
// files without any object knowing.
//
// Because a [Map] says where every written byte is, holes are exact, cutting a
// range out moves no data, and a byte that the map no longer names can never
// be read again. The package does no I/O: each edit returns a [Change] for the
// caller to store.
package extent

import (
	"iter"
	"slices"
	"sort"
)

// Blob identifies a sparse array of bytes that extents point into. 0 is none.
type Blob uint64

// Extent says that Length bytes at Offset in an object are at At in Blob.
type Extent struct {
	Offset, Length uint64
	Blob           Blob
	At             uint64
}

// End returns the offset just past e.
func (e Extent) End() uint64 { return e.Offset + e.Length }

// IsHole reports whether no blob holds e, so that it reads as zeros.
func (e Extent) IsHole() bool { return e.Blob == 0 }

// Clip returns the part of e between two offsets, which may be empty.
func (e Extent) Clip(from, to uint64) Extent {
	from, to = max(from, e.Offset), min(to, e.End())
	if from >= to {
		return Extent{}
	}
	e.At += from - e.Offset
	e.Offset, e.Length = from, to-from
	return e
}

// ContinuedBy reports whether next follows e both in the object and in the blob.
func (e Extent) ContinuedBy(next Extent) bool {
	return e.End() == next.Offset && e.Blob == next.Blob && e.At+e.Length == next.At
}

// Map is an object's extents in order. It has no entries for holes.
type Map []Extent

// search returns the index of the first extent that ends after offset.
func (m Map) search(offset uint64) int {
	return sort.Search(len(m), func(i int) bool { return m[i].End() > offset })
}

// Spans yields the extents and holes that make up the bytes from one offset up to another.
func (m Map) Spans(from, to uint64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		for i := m.search(from); from < to; {
			span := Extent{Offset: from, Length: to - from}
			switch {
			case i == len(m):
			case m[i].Offset > from:
				span.Length = min(to, m[i].Offset) - from
			default:
				span = m[i].Clip(from, to)
				i++
			}
			if !yield(span) {
				return
			}
			from = span.End()
		}
	}
}

// Change is what an edit did to a map.
type Change struct {
	// Old entries were replaced by New ones.
	Old, New []Extent
	// Freed are the bytes that the map no longer names.
	Freed []Extent
}

// Growth returns by how many bytes the written part of the object grew.
func (c Change) Growth() int64 {
	var growth int64
	for _, e := range c.New {
		growth += int64(e.Length)
	}
	for _, e := range c.Old {
		growth -= int64(e.Length)
	}
	return growth
}

// Put makes e's range read from e, or be a hole if e is one.
func (m *Map) Put(e Extent) Change { return m.edit(e, 0) }

// Edit puts an extent or hole in its range or, if it cuts, removes that range and closes the gap.
type Edit struct {
	Extent
	Cuts bool
}

// Apply makes an edit.
func (m *Map) Apply(e Edit) Change {
	if e.Cuts {
		return m.edit(e.Extent, e.Length)
	}
	return m.Put(e.Extent)
}

// Undo puts an extent or hole back in its range or, if it inserts, moves what is there up to make room for a hole.
type Undo struct {
	Extent
	Inserts bool
}

// Undos returns the steps that take back the edit that made c, to be done last first.
func (c Change) Undos(e Edit) (undos []Undo) {
	var freed uint64
	for _, f := range c.Freed {
		undos, freed = append(undos, Undo{Extent: f}), freed+f.Length
	}
	if e.Cuts || freed < e.Length {
		undos = append(undos, Undo{Extent{Offset: e.Offset, Length: e.Length}, e.Cuts})
	}
	return undos
}

// Undo does one step.
func (m *Map) Undo(u Undo) {
	if !u.Inserts {
		m.Put(u.Extent)
		return
	}
	i := m.search(u.Offset)
	if i < len(*m) && (*m)[i].Offset < u.Offset {
		split := (*m)[i]
		*m = slices.Replace(*m, i, i+1, split.Clip(0, u.Offset), split.Clip(u.Offset, split.End()))
		i++
	}
	for ; i < len(*m); i++ {
		(*m)[i].Offset += u.Length
	}
}

// edit puts e in place of its range, and moves what follows down by shift.
func (m *Map) edit(e Extent, shift uint64) Change {
	// The neighbours take part, since they may merge with what is new.
	first, last := max(0, m.search(e.Offset)-1), min(len(*m), m.search(e.End())+1)
	if shift > 0 {
		last = len(*m)
	}
	window := (*m)[first:last]
	var c Change
	add := func(next Extent) {
		switch n := len(c.New); {
		case next.Length == 0 || next.IsHole():
		case n > 0 && c.New[n-1].ContinuedBy(next):
			c.New[n-1].Length += next.Length
		default:
			c.New = append(c.New, next)
		}
	}
	for _, old := range window {
		add(old.Clip(0, e.Offset))
		if freed := old.Clip(e.Offset, e.End()); freed.Length > 0 {
			c.Freed = append(c.Freed, freed)
		}
	}
	add(e)
	for _, old := range window {
		rest := old.Clip(e.End(), old.End())
		rest.Offset -= shift
		add(rest)
	}
	c.Old = slices.Clone(window)
	*m = slices.Replace(*m, first, last, c.New...)
	c.dropUnchanged()
	return c
}

func (c *Change) dropUnchanged() {
	for len(c.Old) > 0 && len(c.New) > 0 && c.Old[0] == c.New[0] {
		c.Old, c.New = c.Old[1:], c.New[1:]
	}
	for len(c.Old) > 0 && len(c.New) > 0 && c.Old[len(c.Old)-1] == c.New[len(c.New)-1] {
		c.Old, c.New = c.Old[:len(c.Old)-1], c.New[:len(c.New)-1]
	}
}

// Aligns reports whether other lies in e's blob just where e would have it, were e long enough.
func (e Extent) Aligns(other Extent) bool {
	return !e.IsHole() && e.Blob == other.Blob && e.At-e.Offset == other.At-other.Offset
}

// Reach lengthens a span over short interruptions, up to the last span before end that aligns with it.
func (m Map) Reach(span Extent, end uint64) Extent {
	const maxGapLen, maxGapSpans = 32 << 10, 8
	if span.End() == end {
		return span
	}
	skipped := 0
	for next := range m.Spans(span.End(), end) {
		if span.Aligns(next) {
			span.Length, skipped = next.End()-span.Offset, 0
			continue
		}
		skipped++
		if skipped > maxGapSpans || next.End()-span.End() > maxGapLen {
			break
		}
	}
	return span
}
