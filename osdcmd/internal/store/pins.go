package store

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"osdtarget/internal/extent"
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

// Pin returns an object's data as it is now. The caller must hold no locks.
func (p *Pins) Pin(ctx context.Context, key Key) (data Pinned, err error) {
	var locks Locks
	if err := p.s.Lock(ctx, &locks, Claim{Key: key}); err != nil {
		return data, err
	}
	defer locks.Release()
	err = p.s.View(func(tx *Tx) error {
		o, err := tx.Object(key)
		if err == nil {
			err = tx.loadExtents(o)
			data = Pinned{o.Length, slices.Clone(o.extents)}
		}
		return err
	})
	first := len(p.blobs)
	for i, e := range data.Extents {
		if i == 0 || e.Blob != data.Extents[i-1].Blob {
			p.blobs = append(p.blobs, e.Blob)
		}
	}
	p.s.pins.add(p.blobs[first:], 1)
	return data, err
}

// Release ends the pins.
func (p *Pins) Release() {
	p.s.pins.add(p.blobs, -1)
	p.blobs = nil
	if p.s.pins.heldUpGarbage.Swap(false) {
		p.s.wakeUpkeep()
	}
}

type pinTable struct {
	mu     sync.RWMutex
	counts map[extent.Blob]int
	// heldUpGarbage asks the next release to wake the collector.
	heldUpGarbage atomic.Bool
}

func (t *pinTable) add(blobs []extent.Blob, change int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[extent.Blob]int{}
	}
	for _, blob := range blobs {
		if t.counts[blob] += change; t.counts[blob] == 0 {
			delete(t.counts, blob)
		}
	}
}

func (t *pinTable) has(blob extent.Blob) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.counts[blob] > 0
}

// holdsUp is has for the collector, which then hears when a pin ends.
func (t *pinTable) holdsUp(blob extent.Blob) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.counts[blob] > 0 {
		t.heldUpGarbage.Store(true)
	}
	return t.counts[blob] > 0
}
