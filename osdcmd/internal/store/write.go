package store

import (
	"slices"

	"osdtarget/internal/extent"
)

// Write is data on its way into an object. The caller holds the object's
// exclusive lock and calls, in order: Add for each piece, Prepare, [Tx.Write] in a
// transaction, Finish if that committed, and always Close.
type Write struct {
	s      *Store
	object *Object
	end    uint64

	home    extent.Blob // where the bytes for holes went, if there were any
	newHome bool
	// replaces is set if some of those bytes take the place of others that could not be overwritten.
	replaces bool
	filled   []extent.Extent
	inPlace  []piece
	touched  []extent.Blob
	finished bool
}

type piece struct {
	offset uint64
	data   []byte
}

// NewWrite starts a write to an object from [Store.Data] or [NewUserObject].
func (s *Store) NewWrite(o *Object) *Write { return &Write{s: s, object: o} }

// Add writes the bytes that fill holes, where nothing points to them yet. It
// keeps the part of data that replaces other bytes for Finish.
func (w *Write) Add(data []byte, offset uint64) error {
	for span := range w.object.extents.Spans(offset, offset+uint64(len(data))) {
		part := data[span.Offset-offset:][:span.Length]
		w.end = max(w.end, span.End())
		if span.IsHole() || w.s.pins.has(span.Blob) {
			w.replaces = w.replaces || !span.IsHole()
			if err := w.fill(part, span.Offset); err != nil {
				return err
			}
			continue
		}
		if err := w.s.blobs.Verify(span.Blob, span.At+span.Length); err != nil {
			return err
		}
		w.inPlace = append(w.inPlace, piece{span.Offset, part})
	}
	return nil
}

func (w *Write) fill(data []byte, offset uint64) error {
	if w.home == 0 {
		if err := w.openHome(); err != nil {
			return err
		}
	}
	// A byte's place in the home blob is its offset in the object, so neighbours merge.
	if n := len(w.filled); n > 0 && w.filled[n-1].End() == offset {
		w.filled[n-1].Length += uint64(len(data))
	} else {
		w.filled = append(w.filled, extent.Extent{Offset: offset, Length: uint64(len(data)), Blob: w.home, At: offset})
	}
	w.noteTouched(w.home)
	return w.s.blobs.Fill(w.home, data, offset)
}

func (w *Write) openHome() error {
	if w.home = w.object.Home; w.home != 0 && !w.s.pins.has(w.home) {
		return w.s.blobs.Verify(w.home, w.object.homeEnd)
	}
	w.home, w.newHome = w.s.newBlobs.take(), true
	if w.s.blobs.Tracked() > maxUnsyncedBlobs {
		w.s.wakeUpkeep()
	}
	return w.s.blobs.Create(w.home)
}

func (w *Write) noteTouched(blob extent.Blob) {
	if !slices.Contains(w.touched, blob) {
		w.touched = append(w.touched, blob)
	}
}

// Redirect makes a write that was staged for a new object one to o.
func (w *Write) Redirect(o *Object) { w.object = o }

// Prepare comes between the last Add and the transaction. Bytes that take the
// place of others must be durable first, or power loss could take both.
func (w *Write) Prepare() error {
	if !w.replaces {
		return nil
	}
	return w.Sync()
}

// NeedsTx reports whether the write changes anything in the database. A plain
// overwrite does only when the clock has moved on from the object's timestamp.
func (w *Write) NeedsTx(keepTimes bool) bool {
	return len(w.filled) > 0 || w.end > 0 && !keepTimes && w.object.Modified != Now()
}

// Write makes the bytes that w has put in holes part of its object.
func (tx *Tx) Write(w *Write) error {
	o := w.object
	if w.end == 0 {
		return nil
	}
	tx.touch(o)
	tx.stamp(&o.Modified)
	if err := tx.grow(o, w.end); err != nil || len(w.filled) == 0 {
		return err
	}
	if o.Home != w.home {
		o.Home, o.homeEnd = w.home, 0
	}
	for _, e := range w.filled {
		// Pieces may overlap, and then the map already has some of this.
		for _, span := range slices.Collect(o.extents.Spans(e.Offset, e.End())) {
			if span.Blob == w.home {
				continue
			}
			span.Blob, span.At = w.home, span.Offset
			if err := tx.remap(o, func(m *extent.Map) extent.Change { return m.Put(span) }); err != nil {
				return err
			}
		}
		o.homeEnd = max(o.homeEnd, e.End())
	}
	return tx.s.db.MarkUnsynced(w.home)
}

// Finish writes the bytes that replace others.
func (w *Write) Finish() error {
	w.finished = true
	for _, p := range w.inPlace {
		// The transaction may have truncated the object since, so the map is asked again.
		for span := range w.object.extents.Spans(p.offset, p.offset+uint64(len(p.data))) {
			if span.IsHole() {
				continue
			}
			w.noteTouched(span.Blob)
			if err := w.s.blobs.WriteAt(span.Blob, p.data[span.Offset-p.offset:][:span.Length], span.At); err != nil {
				return err
			}
		}
	}
	return nil
}

// Sync makes what has been written durable. It needs no lock.
func (w *Write) Sync() error {
	for _, blob := range w.touched {
		if err := w.s.blobs.Sync(blob); err != nil {
			return err
		}
	}
	return nil
}

// Close gives back the space of a write that did not finish. The caller still holds the lock.
func (w *Write) Close() {
	var err error
	switch {
	case w.finished:
	case w.newHome:
		err = w.s.blobs.Remove(w.home)
	default:
		for _, e := range w.filled {
			err = w.s.blobs.Discard(w.home, e.At, e.Length)
		}
	}
	if err != nil {
		w.s.log.Warn("cannot free the space of a failed write", "err", err)
		return // it stays unsettled, so that recovery finds it
	}
	if w.newHome {
		w.s.newBlobs.settle(w.home)
	}
}
