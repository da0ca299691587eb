// Package bufpool recycles the byte slices that carry command data, so that a
// busy target gives the garbage collector nothing to do.
package bufpool

import (
	"math/bits"
	"sync"
	"unsafe"
)

const (
	smallestClass = 9  // 512 bytes
	largestClass  = 23 // 8 MiB; larger buffers are rare and not worth holding on to
)

// Each pool holds pointers to the first byte, which cost no allocation to store.
var pools [largestClass + 1]sync.Pool

func class(size int) int { return max(smallestClass, bits.Len(uint(size-1))) }

// Get returns a slice of this length. It holds old bytes.
func Get(size int) []byte {
	if size == 0 {
		return nil
	}
	c := class(size)
	if c > largestClass {
		return make([]byte, size)
	}
	if first, ok := pools[c].Get().(*byte); ok {
		return unsafe.Slice(first, 1<<c)[:size]
	}
	return make([]byte, size, 1<<c)
}

// Put takes back a slice from Get. Nobody may use it afterwards.
func Put(b []byte) {
	if c := class(cap(b)); c <= largestClass && cap(b) == 1<<c {
		pools[c].Put(unsafe.SliceData(b))
	}
}
