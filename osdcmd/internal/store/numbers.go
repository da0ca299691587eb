package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"osdtarget/internal/storage/extent"
)

// blobCounter hands out blob numbers.
type blobCounter struct{ next atomic.Uint64 }

func (c *blobCounter) take() extent.Blob { return extent.Blob(c.next.Add(1) - 1) }

// upcoming returns a number above that of every blob so far.
func (c *blobCounter) upcoming() extent.Blob { return extent.Blob(c.next.Load()) }

// fileCounter hands out file numbers, and knows which files may have bytes that no transaction has recorded yet.
type fileCounter struct {
	mu        sync.Mutex
	next      extent.File
	unsettled []extent.File // in order
}

func (c *fileCounter) take() extent.File {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unsettled = append(c.unsettled, c.next)
	c.next++
	return c.next - 1
}

func (c *fileCounter) settle(file extent.File) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unsettled = slices.DeleteFunc(c.unsettled, func(f extent.File) bool { return f == file })
}

func (c *fileCounter) isUnsettled(file extent.File) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Contains(c.unsettled, file)
}

// bounds returns the lowest file that is unsettled, and the next that will be taken. They are equal if none is unsettled.
func (c *fileCounter) bounds() (lowestUnsettled, next extent.File) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsettled) > 0 {
		return c.unsettled[0], c.next
	}
	return c.next, c.next
}

func (c *fileCounter) skipPast(file extent.File) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.next = max(c.next, file+1)
}
