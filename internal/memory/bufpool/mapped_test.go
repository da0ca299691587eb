package bufpool

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCostIsWhatBorrowTakes(t *testing.T) {
	for size, cost := range map[int]int{
		0: 0, 1: 512, MaxHeap: 64 << 10, MaxHeap + 1: 80 << 10, 1<<20 + 1: 1280 << 10, MaxReused: 4 << 20, MaxReused + 1: 4160 << 10,
	} {
		b := Borrow(size)
		require.Equal(t, []int{size, cost, cost}, []int{len(b), cap(b), Cost(size)})
		clear(b[:cap(b)])
		Return(b)
	}
}

func TestSpareBuffersAreReusedAndBounded(t *testing.T) {
	var buffers [][]byte
	for range 40 {
		buffers = append(buffers, Borrow(1<<20))
	}
	for i, b := range buffers {
		b[0] = byte(i)
		Return(b)
	}
	require.Equal(t, maxSpare, spare.bytes)
	require.EqualValues(t, 39, Borrow(1<<20 - 1)[0])
}
