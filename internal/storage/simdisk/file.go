package simdisk

import (
	"bytes"
	"cmp"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"

	"osdtarget/internal/storage/disk"
)

const (
	blockLen  = 4096
	sectorLen = 512
)

// content is a sparse file. Blocks are shared between copies, and so never changed.
type content struct {
	blocks map[int64]*[blockLen]byte
	size   int64
}

func (c content) clone() content { return content{maps.Clone(c.blocks), c.size} }

// holes lists the blocks of a range that take no room yet.
func (c content) holes(offset, length int64) (indexes []int64) {
	for index := offset / blockLen; length > 0 && index*blockLen < offset+length; index++ {
		if c.blocks[index] == nil {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// change is one unsynced call: a write, a reservation, or else zeroing a range, which may set the size too.
type change struct {
	offset, length int64
	data           []byte
	truncates      bool
	reserves       bool
}

func (c *content) apply(ch change) {
	if c.blocks == nil {
		c.blocks = map[int64]*[blockLen]byte{}
	}
	if ch.reserves {
		for _, index := range c.holes(ch.offset, ch.length) {
			c.blocks[index] = &zeroBlock
		}
		return
	}
	edit := func(index int64, do func(block []byte)) {
		var block [blockLen]byte
		if old := c.blocks[index]; old != nil {
			block = *old
		}
		do(block[:])
		c.blocks[index] = &block
	}
	for at, rest := ch.offset, ch.data; len(rest) > 0; {
		edit(at/blockLen, func(block []byte) {
			n := copy(block[at%blockLen:], rest)
			at, rest = at+int64(n), rest[n:]
		})
		c.size = max(c.size, at)
	}
	if ch.data != nil {
		return
	}
	if ch.truncates {
		c.size, ch.length = ch.offset, 1<<62
	}
	for index := range c.blocks {
		from, to := max(0, ch.offset-index*blockLen), min(blockLen, ch.offset+ch.length-index*blockLen)
		if to-from == blockLen {
			delete(c.blocks, index)
		} else if from < to {
			edit(index, func(block []byte) { clear(block[from:to]) })
		}
	}
}

type inode struct {
	current, synced content
	unsynced        []change
	// moved is set on a file that had a durable name and was renamed. Power loss leaves it one name or the other.
	moved     bool
	placement disk.Placement
}

func (n *inode) change(ch change) {
	n.current.apply(ch)
	n.unsynced = append(n.unsynced, ch)
}

func (n *inode) sync() { n.synced, n.unsynced = n.current.clone(), nil }

func (n *inode) clone() *inode {
	return &inode{current: n.current.clone(), synced: n.synced.clone(), unsynced: slices.Clone(n.unsynced), moved: n.moved, placement: n.placement}
}

func (n *inode) afterPowerLoss(rng *rand.Rand) *inode {
	if n == nil {
		return nil
	}
	// Each file has its own luck, so that a whole log can outlive the data that it points to.
	lossRate := []float64{0, 0, 0.002, 0.02, 0.5, 1}[rng.IntN(6)]
	left := n.synced.clone()
	for _, ch := range n.unsynced {
		if ch.data == nil && rng.Float64() >= lossRate {
			left.apply(ch)
		}
		for start, at := 0, 0; at < len(ch.data); {
			end := min(len(ch.data), at+sectorLen-int((ch.offset+int64(at))%sectorLen))
			if lost := rng.Float64() < lossRate; lost || end == len(ch.data) {
				if !lost {
					at = end
				}
				left.apply(change{offset: ch.offset + int64(start), data: ch.data[start:at]})
				start = end
			}
			at = end
		}
	}
	if rng.IntN(2) == 0 {
		left.size = max(left.size, n.current.size) // the size can reach the disk before the data
	}
	return &inode{current: left, synced: left.clone(), placement: n.placement}
}

// file is an open file.
type file struct {
	disk  *Disk
	name  string
	inode *inode
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.disk.do(Read, f.name, func() error {
		c := f.inode.current
		have := p[:max(0, min(int64(len(p)), c.size-offset))]
		for n < len(have) {
			at := offset + int64(n)
			block := c.blocks[at/blockLen]
			if block == nil {
				block = new([blockLen]byte)
			}
			n += copy(have[n:], block[at%blockLen:])
		}
		if n < len(p) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

// WriteAt writes as far as there is room, as a real disk does.
func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.disk.do(Write, f.name, func() error {
		for free := f.disk.capacity - f.disk.usedBlocks(); n < len(p); {
			at := offset + int64(n)
			if f.inode.current.blocks[at/blockLen] == nil {
				free--
				if free < 0 {
					break
				}
			}
			n = min(len(p), n+int(blockLen-at%blockLen))
		}
		if n > 0 {
			f.inode.change(change{offset: offset, data: bytes.Clone(p[:n])})
		}
		if n < len(p) {
			return &fs.PathError{Op: "write", Path: f.name, Err: syscall.ENOSPC}
		}
		return nil
	})
	return n, err
}

var zeroBlock [blockLen]byte

func (f *file) Allocate(size int64) error {
	return f.disk.do(Write, f.name, func() error {
		c := &f.inode.current
		if int(size/blockLen)-len(c.blocks) > f.disk.capacity-f.disk.usedBlocks() {
			return syscall.ENOSPC
		}
		c.apply(change{})
		for index := range size / blockLen {
			c.blocks[index] = cmp.Or(c.blocks[index], &zeroBlock)
		}
		c.size = max(c.size, size)
		return nil
	})
}

func (f *file) Reserve(offset, length int64) error {
	return f.disk.do(Write, f.name, func() error {
		if len(f.inode.current.holes(offset, length)) > max(0, f.disk.capacity-f.disk.usedBlocks()) {
			return &fs.PathError{Op: "reserve", Path: f.name, Err: syscall.ENOSPC}
		}
		f.inode.change(change{offset: offset, length: length, reserves: true})
		return nil
	})
}

func (f *file) Lock(_, _ int64) error { return nil }

func (f *file) Size() (int64, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	if f.disk.names[f.name] != f.inode {
		return 0, fs.ErrNotExist
	}
	return f.inode.current.size, nil
}

func (f *file) Audit() error { return nil }

func (f *file) Data() (ranges []disk.Range, err error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	c := f.inode.current
	for _, index := range slices.Sorted(maps.Keys(c.blocks)) {
		if index*blockLen >= c.size {
			break // the rest is only reserved
		}
		ranges = append(ranges, disk.Range{Offset: index * blockLen, Length: min(blockLen, c.size-index*blockLen)})
	}
	return ranges, nil
}

func (f *file) edit(ch change) error {
	return f.disk.do(Write, f.name, func() error {
		f.inode.change(ch)
		return nil
	})
}

func (f *file) Truncate(size int64) error { return f.edit(change{offset: size, truncates: true}) }

func (f *file) Discard(offset, length int64) error {
	return f.edit(change{offset: offset, length: length})
}

func (f *file) Sync() error {
	return f.disk.do(Sync, f.name, func() error {
		f.inode.sync()
		return nil
	})
}

func (f *file) Close() error { return nil }
