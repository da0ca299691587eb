package rados

import (
	"cmp"
	"io"
	"io/fs"
	"math"
	"slices"
	"sync/atomic"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

const (
	// gatheringFile is the one file whose writes wait in memory for a sync. SQLite
	// fills it a page at a time, and keeps those pages in its log until it has synced.
	gatheringFile  = sqlite.DatabaseName
	maxGatheredLen = 2 << 20
)

// file is one opening of a node.
type file struct {
	*node
	life   int // the node's removals when it was opened
	closed atomic.Bool
}

// usable needs the node's lock.
func (f *file) usable() error {
	if f.life != f.removals {
		return fs.ErrNotExist
	}
	return f.fs.Err()
}

func (f *file) named(op string, err error) error {
	if err != nil {
		return &fs.PathError{Op: op, Path: f.name, Err: err}
	}
	return nil
}

// exclusively runs do with nothing gathered and nobody else in the file.
func (f *file) exclusively(op string, do func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := cmp.Or(f.usable(), f.flush())
	if err == nil {
		err = do()
	}
	return f.named(op, err)
}

// shared runs do with nothing gathered, beside other readers.
func (f *file) shared(op string, do func() error) error {
	if f.name == gatheringFile {
		return f.exclusively(op, do)
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	err := f.usable()
	if err == nil {
		err = do()
	}
	return f.named(op, err)
}

// flush keeps what it could not write, so that no later sync succeeds without it.
func (n *node) flush() error {
	if len(n.gathered) == 0 {
		return nil
	}
	if err := n.write(n.gathered...); err != nil {
		return err
	}
	n.gathered, n.gatheredLen = nil, 0
	return nil
}

func (f *file) gather(e edit) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.usable()
	if err == nil && f.gatheredLen >= maxGatheredLen {
		err = f.flush()
	}
	if err != nil {
		return f.named("write", err)
	}
	f.gathered = appendCopy(f.gathered, e)
	f.gatheredLen += len(e.data)
	return nil
}

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	e, grows := edit{offset: offset, data: p}, false
	if f.name == gatheringFile {
		err = f.gather(e)
	} else if size, isGrowing := f.sizeWhileGrowing(); isGrowing && e.end() > size {
		grows = true
	} else {
		err = f.shared("write", func() error {
			grows = f.grows(e)
			if grows {
				return nil
			}
			return f.overwrite(e)
		})
	}
	if grows {
		err = f.grow(e)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.shared("read", func() error {
		n = int(max(0, min(int64(len(p)), f.size-offset)))
		return f.read(p[:n], offset)
	})
	if err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) Size() (size int64, err error) {
	if size, isGrowing := f.sizeWhileGrowing(); isGrowing {
		return size, nil
	}
	err = f.shared("stat", func() error {
		size = f.size
		return nil
	})
	return size, err
}

func (f *file) Data() (ranges []disk.Range, err error) {
	err = f.shared("map", func() error {
		for s, length := range f.lengths {
			if length > 0 {
				first, last := f.layout().offset(s, 0), f.layout().offset(s, length-1)
				ranges = append(ranges, disk.Range{Offset: first, Length: last + 1 - first})
			}
		}
		return nil
	})
	slices.SortFunc(ranges, func(a, b disk.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	return joinOverlaps(ranges), err
}

// joinOverlaps makes one range of the stripes of a set, which interleave.
func joinOverlaps(sorted []disk.Range) (joined []disk.Range) {
	for _, r := range sorted {
		last := len(joined) - 1
		if last >= 0 && r.Offset < joined[last].Offset+joined[last].Length {
			joined[last].Length = max(joined[last].Length, r.Offset+r.Length-joined[last].Offset)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// Audit reads the last byte of each stripe.
func (f *file) Audit() error {
	return f.shared("audit", func() error {
		return together(f.lengths, func(s stripe, length int64) error {
			if length == 0 {
				return nil
			}
			return f.read(make([]byte, 1), f.layout().offset(s, length-1))
		})
	})
}

func (f *file) Truncate(size int64) error {
	return f.exclusively("truncate", func() error { return f.drop(size, math.MaxInt64, size) })
}

// Allocate writes real zeros, so that later writes there take one request and not two.
func (f *file) Allocate(size int64) error {
	return f.exclusively("allocate", func() error {
		for lacking := range f.layout().spans(0, size) {
			lacking.first = f.lengths[lacking.stripe]
			var zeros []edit
			for r := range f.layout().ranges(lacking) {
				zeros = append(zeros, edit{offset: r.Offset, data: make([]byte, r.Length)})
			}
			if err := f.write(zeros...); err != nil {
				return err
			}
		}
		return nil
	})
}

// Lock does nothing: the lease keeps every other opener out.
func (f *file) Lock(_, _ int64) error { return f.fs.Err() }

func (f *file) Discard(offset, length int64) error {
	return f.exclusively("discard", func() error { return f.drop(offset, offset+length, f.size) })
}

func (f *file) Sync() error {
	switch {
	case f.name == gatheringFile:
		return f.exclusively("sync", func() error { return nil })
	case f.isJournal():
		return cmp.Or(f.fs.Settle(), f.fs.Err())
	}
	return f.fs.Err()
}

func (f *file) Close() error {
	if f.closed.Swap(true) {
		return fs.ErrClosed
	}
	defer f.fs.release(f.node)
	if f.name != gatheringFile {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.named("close", f.flush())
}
