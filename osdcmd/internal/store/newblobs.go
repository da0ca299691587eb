package store

import (
	"slices"
	"sync"

	"osdtarget/internal/extent"
)

// blobAllocator hands out blob numbers, and knows which have a file that no transaction has recorded yet.
type blobAllocator struct {
	mu        sync.Mutex
	next      extent.Blob
	unsettled []extent.Blob // in order
}

func (a *blobAllocator) take() extent.Blob {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unsettled = append(a.unsettled, a.next)
	a.next++
	return a.next - 1
}

func (a *blobAllocator) settle(blob extent.Blob) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unsettled = slices.DeleteFunc(a.unsettled, func(b extent.Blob) bool { return b == blob })
}

func (a *blobAllocator) lowestUnsettled() extent.Blob {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.unsettled) > 0 {
		return a.unsettled[0]
	}
	return a.next
}

func (a *blobAllocator) isUnsettled(blob extent.Blob) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Contains(a.unsettled, blob)
}

func (a *blobAllocator) skipPast(blob extent.Blob) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.next = max(a.next, blob+1)
}

// upcoming returns a number above that of every blob so far.
func (a *blobAllocator) upcoming() extent.Blob {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.next
}
