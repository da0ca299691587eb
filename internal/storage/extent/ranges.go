package extent

import (
	"cmp"
	"iter"
	"slices"
)

// Place is some bytes of a blob.
type Place struct {
	Blob       Blob
	At, Length uint64
}

// Place returns where e's bytes are.
func (e Extent) Place() Place { return Place{e.Blob, e.At, e.Length} }

// End returns the position just past p.
func (p Place) End() uint64 { return p.At + p.Length }

// Total adds up the lengths of some places.
func Total(places []Place) (total uint64) {
	for _, p := range places {
		total += p.Length
	}
	return total
}

// Merge sorts places and joins those that touch or overlap. It overwrites its argument.
func Merge(places []Place) []Place {
	slices.SortFunc(places, func(a, b Place) int { return cmp.Or(cmp.Compare(a.Blob, b.Blob), cmp.Compare(a.At, b.At)) })
	merged := places[:0]
	for _, p := range places {
		if n := len(merged) - 1; n >= 0 && merged[n].Blob == p.Blob && p.At <= merged[n].End() {
			merged[n].Length = max(merged[n].End(), p.End()) - merged[n].At
		} else if p.Length > 0 {
			merged = append(merged, p)
		}
	}
	return merged
}

// Subtract returns the parts of places that others do not cover. Both are merged, and of one blob.
func Subtract(places, others []Place) (left []Place) {
	for _, p := range places {
		for ; len(others) > 0 && others[0].At < p.End(); others = others[1:] {
			other := others[0]
			if other.At > p.At {
				left = append(left, Place{p.Blob, p.At, other.At - p.At})
			}
			if other.End() >= p.End() {
				p.Length = 0
				break // it may cover the next one too
			}
			from := max(p.At, other.End())
			p.At, p.Length = from, p.End()-from
		}
		if p.Length > 0 {
			left = append(left, p)
		}
	}
	return left
}

// ByBlob splits merged places into those of each blob.
func ByBlob(places []Place) (groups [][]Place) {
	for len(places) > 0 {
		n := 1
		for n < len(places) && places[n].Blob == places[0].Blob {
			n++
		}
		groups, places = append(groups, places[:n]), places[n:]
	}
	return groups
}

// Chunk is ChunkLen bytes of a blob, from a multiple of that on.
type Chunk struct {
	Blob Blob
	At   uint64
}

// ChunkAt returns the chunk that a position of a blob is in.
func ChunkAt(blob Blob, at uint64) Chunk { return Chunk{Blob: blob, At: at / ChunkLen * ChunkLen} }

// End returns the position just past c.
func (c Chunk) End() uint64 { return c.At + ChunkLen }

// Chunks yields the chunks that p has bytes in.
func (p Place) Chunks() iter.Seq[Chunk] {
	return func(yield func(Chunk) bool) {
		for c := ChunkAt(p.Blob, p.At); c.At < p.End() && yield(c); {
			c.At += ChunkLen
		}
	}
}

// Clip returns the part of p between two positions, of which there must be some.
func (p Place) Clip(from, to uint64) Place {
	from, to = max(from, p.At), min(to, p.End())
	return Place{Blob: p.Blob, At: from, Length: to - from}
}
