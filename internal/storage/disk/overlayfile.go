package disk

import (
	"cmp"
	"io"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// shadow is a file of an overlay: blocks in memory over the start of a file of the base.
type shadow struct {
	baseName         string // "" if the base has no part in it
	users            int    // guarded by overlay.mu
	changed, removed atomic.Bool

	mu      sync.RWMutex
	size    int64
	baseLen int64 // how much of the base's file no truncation has cut off
	blocks  map[int64]*[blockLen]byte
}

// overlayFile is one opening of a shadow.
type overlayFile struct {
	*shadow
	overlay *overlay
	name    string
	base    File // nil if the base has no part in it
	closed  atomic.Bool
}

// readBase fills p with what lies under the blocks.
func (f *overlayFile) readBase(p []byte, offset int64) error {
	n := max(0, min(int64(len(p)), f.baseLen-offset))
	clear(p[n:])
	if n == 0 {
		return nil
	}
	_, err := f.base.ReadAt(p[:n], offset)
	return err
}

func (f *overlayFile) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	n := int(max(0, min(int64(len(p)), f.size-offset)))
	for at, end := offset, offset+int64(n); at < end; {
		if block := f.blocks[at/blockLen]; block != nil {
			at += int64(copy(p[at-offset:n], block[at%blockLen:]))
			continue
		}
		start := at
		for at < end && f.blocks[at/blockLen] == nil {
			at = min(end, at+blockLen-at%blockLen)
		}
		if err := f.readBase(p[start-offset:at-offset], start); err != nil {
			return int(start - offset), err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *overlayFile) WriteAt(p []byte, offset int64) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.changed.Store(true)
	if f.blocks == nil {
		f.blocks = map[int64]*[blockLen]byte{}
	}
	for n < len(p) {
		at := offset + int64(n)
		block := f.blocks[at/blockLen]
		if block == nil {
			block = new([blockLen]byte)
			if isPartial := at%blockLen != 0 || len(p)-n < blockLen; isPartial {
				if err := f.readBase(block[:], at-at%blockLen); err != nil {
					return n, err
				}
			}
			f.blocks[at/blockLen] = block
		}
		n += copy(block[at%blockLen:], p[n:])
		f.size = max(f.size, offset+int64(n))
	}
	return n, nil
}

func (f *overlayFile) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.removed.Load() {
		return 0, pathError("stat", f.name, fs.ErrNotExist)
	}
	return f.size, nil
}

func (f *overlayFile) Data() (merged []Range, err error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	var ranges []Range
	if f.baseLen > 0 {
		if ranges, err = f.base.Data(); err != nil {
			return nil, err
		}
	}
	for index := range f.blocks {
		ranges = append(ranges, Range{Offset: index * blockLen, Length: blockLen})
	}
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.Offset, b.Offset) })
	var covered int64
	for _, r := range ranges {
		start, end := max(covered, r.Offset), min(f.size, r.Offset+r.Length)
		if start < end {
			merged, covered = append(merged, Range{Offset: start, Length: end - start}), end
		}
	}
	return merged, nil
}

func (f *overlayFile) Audit() error {
	if f.base == nil {
		return nil
	}
	return f.base.Audit()
}

func (f *overlayFile) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.changed.Store(true)
	f.size, f.baseLen = size, min(f.baseLen, size)
	maps.DeleteFunc(f.blocks, func(index int64, _ *[blockLen]byte) bool { return index*blockLen >= size })
	if last := f.blocks[size/blockLen]; last != nil {
		clear(last[size%blockLen:])
	}
	return nil
}

func (f *overlayFile) Allocate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.changed.Store(true)
	f.size = max(f.size, size)
	return nil
}

func (f *overlayFile) Reserve(_, _ int64) error { return nil }
func (f *overlayFile) Lock(_, _ int64) error    { return nil }
func (f *overlayFile) Discard(_, _ int64) error { return nil }
func (f *overlayFile) Sync() error              { return nil }

func (f *overlayFile) Close() error {
	if f.closed.Swap(true) {
		return fs.ErrClosed
	}
	f.overlay.mu.Lock()
	defer f.overlay.mu.Unlock()
	return f.overlay.release(f)
}
