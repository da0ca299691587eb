package extent

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

type place struct {
	blob Blob
	at   uint64
}

func flatten(extents []Extent, size int) []place {
	places := make([]place, size)
	for _, e := range extents {
		for i := range e.Length {
			if !e.IsHole() {
				places[e.Offset+i] = place{e.Blob, e.At + i}
			}
		}
	}
	return places
}

func written(places []place) (n int64) {
	for _, p := range places {
		if p.blob != 0 {
			n++
		}
	}
	return n
}

// Each edit is checked against a slice with one entry for each byte, and
// against a copy of the map that is kept from the changes alone, as the database is.
func TestEditsAgainstFlatModel(t *testing.T) {
	const size = 48
	r := rand.New(rand.NewPCG(1, 2))
	var m, stored Map
	model := make([]place, size)
	for range 5000 {
		offset := r.Uint64N(size)
		end := offset + 1 + r.Uint64N(min(12, size-offset))
		before, dropped := written(model), make([]place, size)
		copy(dropped[offset:], model[offset:end])
		var edit Edit
		original := flatten(m, size)
		if r.IntN(6) == 0 {
			edit = Edit{Extent{Offset: offset, Length: end - offset}, true}
			model = append(slices.Delete(model, int(offset), int(end)), make([]place, end-offset)...)
		} else {
			e := Extent{offset, end - offset, Blob(r.IntN(3)), offset}
			edit = Edit{Extent: e}
			copy(model[offset:end], flatten([]Extent{e}, size)[offset:])
		}
		c := m.Apply(edit)
		undone := slices.Clone(m)
		for _, u := range slices.Backward(c.Undos(edit)) {
			undone.Undo(u)
		}
		require.Equal(t, original, flatten(undone, size))
		require.Equal(t, model, flatten(m, size))
		require.Equal(t, model, flatten(slices.Collect(m.Spans(0, size)), size))
		for span := range m.Spans(0, size) {
			reach := m.Reach(span, size)
			require.Equal(t, model[reach.End()-1], flatten([]Extent{reach}, size)[reach.End()-1], "it ends on its own bytes")
		}
		require.Equal(t, dropped, flatten(c.Freed, size))
		require.Equal(t, written(model)-before, c.Growth())
		for i := 1; i < len(m); i++ {
			require.False(t, m[i-1].ContinuedBy(m[i]), "neighbours merge")
		}
		stored = append(slices.DeleteFunc(stored, func(e Extent) bool { return slices.Contains(c.Old, e) }), c.New...)
		require.ElementsMatch(t, m, stored)
	}
}

func TestSubtractAgainstBits(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	bitsOf := func(places []Place) (bits uint64) {
		for _, p := range places {
			bits |= (1<<p.Length - 1) << p.At
		}
		return bits
	}
	for range 2000 {
		var sets [2][]Place
		for i := range 8 {
			sets[i%2] = append(sets[i%2], Place{1, r.Uint64N(40), r.Uint64N(12)})
		}
		want := bitsOf(sets[0]) &^ bitsOf(sets[1])
		left := Subtract(Merge(sets[0]), Merge(sets[1]))
		require.Equal(t, want, bitsOf(left))
		require.EqualValues(t, bits.OnesCount64(want), Total(left))
	}
}

func TestReachStopsAtALongGap(t *testing.T) {
	m := Map{{0, 10, 1, 100}, {10, 5, 2, 0}, {20, 10, 1, 120}, {1 << 20, 10, 1, 1<<20 + 100}}
	require.Equal(t, Extent{0, 30, 1, 100}, m.Reach(m[0], 2<<20))
	require.Equal(t, m[1], m.Reach(m[1], 2<<20))
}
