package rados

import (
	"cmp"
	"slices"
	"sync"
)

// maxGroupLen bounds the bytes of a group, unless it is one write.
const maxGroupLen = 1 << 20

// growth is a node's writes that lengthen it. Each takes two requests and the node's exclusive
// lock, so those that arrive meanwhile form a group, and share the next two.
type growth struct {
	mu sync.Mutex
	// next is the group that may still be joined, if there is one.
	next *group
	// writer is the opening through which a group is being written, if any. The file had sizeBefore then.
	writer     *file
	sizeBefore int64
}

// group is writes that succeed or fail together. None of them returns before Ceph has them all.
type group struct {
	file   *file
	writes []edit
	length int
	done   chan struct{}
	err    error
}

// sizeWhileGrowing gives the file's size without waiting for a group, if one is being written.
func (f *file) sizeWhileGrowing() (size int64, isGrowing bool) {
	f.growth.mu.Lock()
	defer f.growth.mu.Unlock()
	return f.growth.sizeBefore, f.growth.writer == f
}

// grow makes a write as one of a group.
func (f *file) grow(e edit) error {
	g, isFirst := f.join(e)
	if !isFirst {
		<-g.done
		return g.err
	}
	defer close(g.done)
	g.err = f.exclusively("write", func() error {
		f.seal(g)
		f.announce(f)
		defer f.announce(nil)
		return f.write(joinAdjacent(g.writes)...)
	})
	f.seal(g) // in case the file was not usable
	return g.err
}

func (f *file) join(e edit) (g *group, isFirst bool) {
	f.growth.mu.Lock()
	defer f.growth.mu.Unlock()
	g = f.growth.next
	isFirst = g == nil || g.file != f || g.length+len(e.data) > maxGroupLen
	if isFirst {
		g = &group{file: f, done: make(chan struct{})}
		f.growth.next = g
	}
	g.writes, g.length = append(g.writes, e), g.length+len(e.data)
	return g, isFirst
}

// seal lets no more writes join a group.
func (n *node) seal(g *group) {
	n.growth.mu.Lock()
	defer n.growth.mu.Unlock()
	if n.growth.next == g {
		n.growth.next = nil
	}
}

// announce needs the node's lock.
func (n *node) announce(writer *file) {
	n.growth.mu.Lock()
	defer n.growth.mu.Unlock()
	n.growth.writer, n.growth.sizeBefore = writer, n.size
}

// joinAdjacent may reorder writes, since they were all under way at once.
func joinAdjacent(writes []edit) (joined []edit) {
	slices.SortFunc(writes, func(a, b edit) int { return cmp.Compare(a.offset, b.offset) })
	for _, e := range writes {
		if last := len(joined) - 1; last >= 0 && joined[last].end() == e.offset {
			joined[last].data = append(joined[last].data, e.data...)
		} else {
			joined = append(joined, edit{offset: e.offset, data: slices.Clip(e.data)}) // so that append copies the caller's bytes
		}
	}
	return joined
}
