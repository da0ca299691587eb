package bufpool

import (
	"math/bits"
	"slices"
	"sync"
)

const (
	// MaxHeap is the longest buffer that Borrow takes from the heap. The collector
	// lets the heap grow to twice what is in use, so longer ones stay out of it.
	MaxHeap = 64 << 10
	// MaxReused is the longest buffer that Borrow may have lent before. A longer
	// one is a fresh mapping, whose pages take no memory until they are written.
	MaxReused = 4 << 20
	// maxSpare bounds the mappings that wait to be lent again.
	maxSpare = 24 << 20
)

var spare struct {
	sync.Mutex
	buffers [][]byte // oldest first
	bytes   int
}

// Cost returns how much memory Borrow uses for this length.
func Cost(size int) int {
	step := MaxHeap // a multiple of every page size
	switch {
	case size == 0:
		return 0
	case size <= MaxHeap:
		return 1 << class(size)
	case size <= MaxReused:
		step = 1 << (bits.Len(uint(size-1)) - 3) // four sizes between two powers of two
	}
	return (size + step - 1) / step * step
}

// Borrow is like Get, for a caller that must bound the memory of the process.
// The slice must go to Return, and to touch it after that can crash the process.
func Borrow(size int) []byte {
	if size <= MaxHeap {
		return Get(size)
	}
	cost := Cost(size)
	if b := takeSpare(cost); b != nil {
		return b[:size]
	}
	return mapPages(cost)[:size]
}

func takeSpare(size int) []byte {
	spare.Lock()
	defer spare.Unlock()
	for i, b := range slices.Backward(spare.buffers) {
		if len(b) == size {
			spare.buffers, spare.bytes = slices.Delete(spare.buffers, i, i+1), spare.bytes-size
			return b
		}
	}
	return nil
}

// Return takes back a slice from Borrow.
func Return(b []byte) {
	b = b[:cap(b)]
	switch {
	case len(b) <= MaxHeap:
		Put(b)
	case len(b) > MaxReused:
		unmapPages(b)
	default:
		spare.Lock()
		defer spare.Unlock()
		spare.buffers, spare.bytes = append(spare.buffers, b), spare.bytes+len(b)
		for spare.bytes > maxSpare {
			spare.bytes -= len(spare.buffers[0])
			unmapPages(spare.buffers[0])
			spare.buffers = slices.Delete(spare.buffers, 0, 1)
		}
	}
}
