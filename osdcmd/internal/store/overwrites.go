package store

import (
	"maps"
	"slices"
	"sync"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// After a crash, a block that was being overwritten in place may not match its checksum,
// and that must not be taken for damage. So the database says where it can happen:
//
//   - After a kill, only in each blob's last overwrite, which its transaction records.
//   - After power loss, anywhere in an opening: a range that is recorded, durably, before it
//     is first overwritten. A flush closes it.
//
// An opening costs a sync. A blob's first few are exact, and later ones ever wider.

const (
	exactOpenings = 4
	// The first wide opening, and the widest. Each is four times the one before.
	minWideOpening, maxWideOpening = 1 << 20, 1 << 30
)

// overwriteTable knows the blobs that have been overwritten in place of late.
type overwriteTable struct {
	mu    sync.Mutex
	blobs map[extent.Blob]*overwritten
	begun uint64
}

type overwritten struct {
	open     extent.Map // the openings that are durable
	openings int
	// newest numbers the last overwrite to begin, and underWay is set until it ends.
	newest   uint64
	underWay bool
}

// begin notes that some places of a blob are about to be overwritten, and returns the openings that this needs.
func (t *overwriteTable) begin(blob extent.Blob, patches []patch) (needed []extent.Place) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.blobs == nil {
		t.blobs = map[extent.Blob]*overwritten{}
	}
	o := t.blobs[blob]
	if o == nil {
		o = &overwritten{}
		t.blobs[blob] = o
	}
	t.begun++
	o.newest, o.underWay = t.begun, true
	unit := o.openingUnit()
	for _, p := range patches {
		if length := uint64(len(p.data)); bytesWithin(o.open, p.at, length) < length {
			from, to := p.at/unit*unit, (p.at+length+unit-1)/unit*unit
			needed = append(needed, extent.Place{Blob: blob, At: from, Length: to - from})
		}
	}
	return extent.Merge(needed)
}

func (o *overwritten) openingUnit() uint64 {
	if o.openings < exactOpenings {
		return extent.BlockLen
	}
	return min(maxWideOpening, uint64(minWideOpening)<<(2*min(o.openings-exactOpenings, 8)))
}

// opened notes that the openings which begin asked for are durable.
func (t *overwriteTable) opened(openings []extent.Place) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.blobs[openings[0].Blob]
	o.openings++
	for _, p := range openings {
		addRange(&o.open, p.At, p.Length)
	}
}

func (t *overwriteTable) end(blob extent.Blob) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.blobs[blob].underWay = false
}

// isBusy reports whether a blob has needed a wide opening.
func (o *overwritten) isBusy() bool { return o.openings > exactOpenings }

func (t *overwriteTable) isBusy(blob extent.Blob) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.blobs[blob]
	return o != nil && o.isBusy()
}

// newest numbers a blob's last overwrite, and reports whether that has ended.
func (t *overwriteTable) newest(blob extent.Blob) (number uint64, ended bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o := t.blobs[blob]; o != nil {
		return o.newest, !o.underWay
	}
	return 0, true
}

// close reports whether a row may go now that the overwrite of this number is synced. If so it forgets the blob's openings.
func (t *overwriteTable) close(u attrdb.Unsynced, synced uint64, depth flushDepth) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.blobs[u.Blob]
	switch {
	case o == nil:
		return synced == 0
	case o.newest != synced:
		return false
	case u.Change == attrdb.LastOverwrite:
		return true
	case depth == keepBusyOpenings && o.isBusy():
		return false
	}
	o.open = nil
	return true
}

// forgetClosed starts the count of openings afresh for the blobs that have none.
func (t *overwriteTable) forgetClosed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.blobs, func(_ extent.Blob, o *overwritten) bool { return len(o.open) == 0 && !o.underWay })
}

// patch is bytes that replace others in place.
type patch struct {
	at   uint64
	data []byte
}

// patchedFile is the patches of one write to one blob, in order.
type patchedFile struct {
	blob    extent.Blob
	file    extent.File
	patches []patch
}

// hull returns the place from the first patch to the last.
func (f *patchedFile) hull() attrdb.Unsynced {
	first, last := f.patches[0], f.patches[len(f.patches)-1]
	place := extent.Place{Blob: f.blob, At: first.at, Length: last.at + uint64(len(last.data)) - first.at}
	return attrdb.Unsynced{Place: place, File: f.file, Change: attrdb.LastOverwrite}
}

// beginOverwrite does what must be durable before a file is patched. The caller must end it in the table.
func (s *Store) beginOverwrite(f *patchedFile) error {
	openings := s.overwrites.begin(f.blob, f.patches)
	if len(openings) == 0 {
		breaksProof := func(p patch) bool { return s.proven.covers(f.file, p.at, uint64(len(p.data))) }
		if slices.ContainsFunc(f.patches, breaksProof) {
			return s.SyncChanges()
		}
		return nil
	}
	err := s.Update(func(*Tx) error {
		return each(openings, func(p extent.Place) error {
			return s.db.AddUnsynced(attrdb.Unsynced{Place: p, File: f.file, Change: attrdb.Opening})
		})
	})
	if err == nil {
		err = s.SyncChanges()
	}
	if err == nil {
		s.overwrites.opened(openings)
	}
	return err
}
