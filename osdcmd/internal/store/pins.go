package store

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// Pins let a long reader see objects as they were, with no lock held. While a
// blob is pinned, writes go elsewhere and its space is not freed.
type Pins struct {
	s     *Store
	blobs []extent.Blob
}

// Pinned is a user object's data at one moment.
type Pinned struct {
	Length  uint64
	Extents extent.Map
}

// NewPins returns an empty set of pins, which the caller must release.
func (s *Store) NewPins() *Pins { return &Pins{s: s} }

// Pin calls visit with the data of some user objects as it is now, and leaves out
// those that do not exist. The IDs are in order, and the caller must hold no locks.
func (p *Pins) Pin(ctx context.Context, partition attrdb.ID, ids []attrdb.ID, visit func(attrdb.ID, Pinned)) error {
	claims := make([]Claim, len(ids))
	for i, id := range ids {
		claims[i].Key = Key{Partition: partition, ID: id}
	}
	var locks Locks
	if err := p.s.Lock(ctx, &locks, claims...); err != nil {
		return err
	}
	defer locks.Release()
	first := len(p.blobs)
	defer func() { p.s.pins.add(p.blobs[first:], 1) }()
	return p.s.View(func(*Tx) error {
		return each(slices.Collect(attrdb.RunsOf(ids)), func(run attrdb.Run) error {
			return p.s.db.DataOfRun(partition, run, func(id attrdb.ID, length uint64, extents extent.Map) {
				for i, e := range extents {
					if i == 0 || e.Blob != extents[i-1].Blob {
						p.blobs = append(p.blobs, e.Blob)
					}
				}
				visit(id, Pinned{length, extents})
			})
		})
	})
}

// Release ends the pins.
func (p *Pins) Release() {
	p.s.unpin(&p.s.pins, p.blobs...)
	p.blobs = nil
}

func (s *Store) unpin(table *pinTable, blobs ...extent.Blob) {
	table.add(blobs, -1)
	if table.heldUpWork.Swap(false) {
		s.upkeep.collector.wake()
	}
}

// pinTable counts, for each blob, those who need background work to leave it alone.
type pinTable struct {
	mu     sync.RWMutex
	counts map[extent.Blob]int
	// frozenBelow, unless 0, pins every blob below it for a backup.
	frozenBelow extent.Blob
	// heldUpWork asks the next unpin to wake the collector.
	heldUpWork atomic.Bool
}

func (t *pinTable) add(blobs []extent.Blob, change int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[extent.Blob]int{}
	}
	for _, blob := range blobs {
		t.counts[blob] += change
		if t.counts[blob] == 0 {
			delete(t.counts, blob)
		}
	}
}

func (t *pinTable) has(blob extent.Blob) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return blob < t.frozenBelow || t.counts[blob] > 0
}

// holdsUp is has for the collector, which then hears when a pin ends. A backup needs only the files, and holds nothing up here.
func (t *pinTable) holdsUp(blob extent.Blob) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.counts[blob] > 0 {
		t.heldUpWork.Store(true)
	}
	return t.counts[blob] > 0
}

func (t *pinTable) freezeBelow(blob extent.Blob) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.frozenBelow = blob
}

func (t *pinTable) isFrozen() bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.frozenBelow != 0
}
