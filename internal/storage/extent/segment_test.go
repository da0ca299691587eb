package extent

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func summed(data []byte, at uint64, file File) Segment {
	return Segment{At: at, Length: uint64(len(data)), File: file, FileAt: at, Sums: AppendSums(nil, data, at)}
}

// Stores depend on these values: the low half of XXH3-64, least significant byte first.
func TestSumsAreFixed(t *testing.T) {
	assert.Equal(t, []byte{0x50, 0x39, 0x2F, 0x89}, AppendSums(nil, []byte("abc"), 0))
	assert.Equal(t, slices.Concat(AppendSums(nil, []byte("a"), 0), AppendSums(nil, []byte("bc"), 0)), AppendSums(nil, []byte("abc"), BlockLen-1))
}

func TestWithCutsAndJoinsAtBlocks(t *testing.T) {
	data := bytes.Repeat([]byte("0123456789"), 1500)
	whole := summed(data[100:], 100, 1)
	middle := summed(data[BlockLen:2*BlockLen], BlockLen, 2)

	cut := Segments{whole}.With(middle)
	require.Equal(t, Segments{summed(data[100:BlockLen], 100, 1), middle, summed(data[2*BlockLen:], 2*BlockLen, 1)}, cut)
	assert.Equal(t, Segments{cut[0], cut[2]}, cut.With(Segment{At: BlockLen, Length: BlockLen}))
	assert.Equal(t, Segments{whole}, cut.With(whole.Blocks(BlockLen, BlockLen+1)))

	removed, added := cut.Diff(Segments{cut[0], cut[2]})
	assert.Equal(t, Segments{middle}, removed)
	assert.Empty(t, added)
}

func TestAdjoiningStopsAtGapsAndBlocks(t *testing.T) {
	list := Segments{{At: 0, Length: 4200}, {At: 4200, Length: 100}, {At: 4400, Length: 100}, {At: 4600, Length: 9000}}
	for _, c := range []struct{ at, end, from, to uint64 }{
		{at: 4300, end: 4400, from: 4096, to: 4500},
		{at: 4301, end: 4399, from: 4301, to: 4399},
		{at: 4550, end: 4700, from: 4550, to: 8192},
		{at: 4096, end: 8192, from: 4096, to: 8192},
	} {
		from, to := list.Adjoining(c.at, c.end)
		assert.Equal(t, [2]uint64{c.from, c.to}, [2]uint64{from, to}, c)
	}
}

func TestMayHaveHoles(t *testing.T) {
	data := bytes.Repeat([]byte{1}, 3*BlockLen)
	assert.False(t, summed(data, 10, 1).MayHaveHoles())
	clear(data[len(data)-10:])
	assert.True(t, summed(data, 10, 1).MayHaveHoles())
}
