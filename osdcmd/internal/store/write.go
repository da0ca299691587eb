package store

import (
	"errors"
	"hash/crc32"
	"slices"

	"osdtarget/internal/extent"
	"osdtarget/objstore"
)

// maxLogLen is where an object's log moves on to a new blob, so that old ones can go whole.
const maxLogLen = 64 << 20

// Write is data on its way into an object. The caller holds the object's
// exclusive lock and calls, in order: Add for each piece, Prepare, [Tx.Write] in a
// transaction, Finish if that committed, and always Close.
//
// New bytes go to one blob. For a direct object that is its home, where a byte's
// place is its offset so that neighbours merge. For versions and records it is the
// end of its log.
type Write struct {
	s      *Store
	object *Object
	end    uint64

	blob    extent.Blob
	isNew   bool
	isLog   bool
	logEnd  uint64
	staged  []extent.Extent
	proofs  []proof
	pieces  int
	inPlace []piece
	touched []extent.Blob
	// synced is set for a write that its caller syncs before the transaction, and that so needs no proofs.
	synced   bool
	finished bool
}

type piece struct {
	offset uint64
	data   []byte
}

// NewWrite starts a write to an object from [Store.Data] or [NewUserObject].
func (s *Store) NewWrite(o *Object) *Write { return &Write{s: s, object: o, isLog: o.IsVersioned()} }

// NewSyncedWrite starts a write that needs no lock until [Write.Redirect] says whose it is.
// Its pieces must not overlap, and Prepare syncs them.
func (s *Store) NewSyncedWrite() *Write {
	return &Write{s: s, object: NewUserObject(false), synced: true}
}

// NewRecordsWrite starts a write that only stashes.
func (s *Store) NewRecordsWrite(o *Object) *Write { return &Write{s: s, object: o, isLog: true} }

// Redirect makes a synced write one to o.
func (w *Write) Redirect(o *Object) { w.object = o }

// Add writes the bytes that need a new place, where nothing points to them yet. It
// keeps the part of data that overwrites other bytes for Finish.
func (w *Write) Add(data []byte, offset uint64) error {
	if len(data) == 0 {
		return nil
	}
	w.end, w.pieces = max(w.end, offset+uint64(len(data))), w.pieces+1
	if w.isLog {
		place, err := w.Stash(data)
		w.stage(extent.Extent{Offset: offset, Length: place.Length, Blob: place.Blob, At: place.At})
		return err
	}
	for span := range w.object.extents.Spans(offset, offset+uint64(len(data))) {
		add := w.overwrite
		if span.Blob < max(1, w.object.private) || w.s.pins.has(span.Blob) {
			add = w.putInHome
		}
		if err := add(data[span.Offset-offset:][:span.Length], span); err != nil {
			return err
		}
	}
	return nil
}

func (w *Write) overwrite(data []byte, span extent.Extent) error {
	if w.s.ordered.covers(span.Place()) {
		if err := w.s.confirm(); err != nil {
			return err
		}
	}
	w.inPlace = append(w.inPlace, piece{span.Offset, data})
	return w.s.blobs.Verify(span.Blob, span.At+span.Length)
}

func (w *Write) putInHome(data []byte, span extent.Extent) error {
	o := w.object
	if err := w.open(extent.Place{Blob: o.Home, Length: o.homeEnd}, o.Home >= o.private && !w.s.pins.has(o.Home)); err != nil {
		return err
	}
	e := extent.Extent{Offset: span.Offset, Length: span.Length, Blob: w.blob, At: span.Offset}
	if w.stage(e); !span.IsHole() {
		w.prove(e.Place(), data) // or power loss could take both the old bytes and the new
	}
	return w.s.blobs.Fill(w.blob, data, e.At)
}

// Stash writes bytes to the end of the object's log, and says where.
func (w *Write) Stash(data []byte) (extent.Place, error) {
	if len(data) == 0 {
		return extent.Place{}, nil
	}
	if err := w.open(w.object.log, w.object.log.Length < maxLogLen); err != nil {
		return extent.Place{}, err
	}
	place := extent.Place{Blob: w.blob, At: w.logEnd, Length: uint64(len(data))}
	w.logEnd = place.End()
	w.prove(place, data)
	return place, w.s.blobs.WriteAt(w.blob, data, place.At) // not Fill: a log is never overwritten
}

// open chooses the blob: the one that holds so much already, if it is usable, or else a new one.
func (w *Write) open(current extent.Place, usable bool) error {
	if w.blob != 0 {
		return nil
	}
	if current.Blob != 0 && usable {
		w.blob, w.logEnd, w.touched = current.Blob, current.Length, append(w.touched, current.Blob)
		return w.s.blobs.Verify(w.blob, current.Length)
	}
	w.blob, w.isNew = w.s.newBlobs.take(), true
	if w.touched = append(w.touched, w.blob); w.s.blobs.Tracked() > maxUnsyncedBlobs {
		w.s.wakeUpkeep()
	}
	return w.s.blobs.Create(w.blob)
}

func (w *Write) stage(e extent.Extent) {
	if n := len(w.staged) - 1; n >= 0 && w.staged[n].ContinuedBy(e) {
		w.staged[n].Length += e.Length
	} else {
		w.staged = append(w.staged, e)
	}
}

func (w *Write) prove(place extent.Place, data []byte) {
	if n := len(w.proofs) - 1; n < 0 || w.proofs[n].End() != place.At {
		w.proofs = append(w.proofs, proof{Place: extent.Place{Blob: place.Blob, At: place.At}})
	}
	last := &w.proofs[len(w.proofs)-1]
	last.Length, last.sum = last.Length+place.Length, crc32.Update(last.sum, castagnoli, data)
}

// Prepare comes between the last Add and the transaction.
func (w *Write) Prepare() error {
	// In the home blob a later piece may have overwritten what a proof speaks of.
	if w.synced = w.synced || !w.isLog && w.pieces > 1 && len(w.proofs) > 0; !w.synced {
		return nil
	}
	w.proofs = nil
	return w.Sync()
}

// NeedsTx reports whether the write changes anything in the database. A plain
// overwrite does only when the clock has moved on from the object's timestamp.
func (w *Write) NeedsTx(keepTimes bool) bool {
	return w.blob != 0 || w.end > 0 && !keepTimes && w.object.Modified != Now()
}

// Write makes the bytes that w has staged part of its object.
func (tx *Tx) Write(w *Write) error {
	o := w.object
	for _, p := range w.proofs {
		tx.require(p)
	}
	if w.isLog && w.blob != 0 {
		tx.touch(o)
		o.log = extent.Place{Blob: w.blob, Length: w.logEnd}
	}
	if w.end == 0 {
		return nil
	}
	tx.modify(o)
	if err := tx.grow(o, w.end); err != nil {
		return err
	}
	place := tx.placeInHome
	if w.isLog || o.IsVersioned() {
		place = func(w *Write) error {
			return each(w.staged, func(e extent.Extent) error { return tx.remap(o, extent.Edit{Extent: e}) })
		}
	}
	if err := place(w); err != nil {
		return err
	}
	return tx.recordVersion(o)
}

func (tx *Tx) placeInHome(w *Write) error {
	o := w.object
	if w.blob == 0 {
		return nil
	}
	if o.Home != w.blob {
		o.Home, o.homeEnd = w.blob, 0
	}
	for _, e := range w.staged {
		// Pieces may overlap, and then the map already has some of this.
		for _, span := range slices.Collect(o.extents.Spans(e.Offset, e.End())) {
			if span.Blob == w.blob {
				continue
			}
			if err := tx.remap(o, extent.Edit{Extent: e.Clip(span.Offset, span.End())}); err != nil {
				return err
			}
		}
		o.homeEnd = max(o.homeEnd, e.End())
	}
	return tx.s.db.MarkUnsynced(w.blob)
}

// Finish writes the bytes that overwrite others.
func (w *Write) Finish() error {
	w.finished = true
	for _, p := range w.inPlace {
		// The transaction may have truncated the object since, so the map is asked again.
		for span := range w.object.extents.Spans(p.offset, p.offset+uint64(len(p.data))) {
			if span.IsHole() {
				continue
			}
			if !slices.Contains(w.touched, span.Blob) {
				w.touched = append(w.touched, span.Blob)
			}
			if err := w.s.blobs.WriteAt(span.Blob, p.data[span.Offset-p.offset:][:span.Length], span.At); err != nil {
				return err
			}
		}
	}
	return nil
}

// Sync makes what has been written durable. It needs no lock.
func (w *Write) Sync() error { return each(w.touched, w.s.blobs.Sync) }

// Close gives back the space of a write that did not finish. The caller still holds the lock.
func (w *Write) Close() {
	var err error
	switch {
	case w.finished || w.blob == 0:
	case w.isNew:
		err = w.s.blobs.Remove(w.blob)
	case w.isLog:
		err = each(w.proofs, func(p proof) error { return w.s.blobs.Discard(p.Blob, p.At, p.Length) })
	default:
		err = each(w.staged, func(e extent.Extent) error { return w.s.blobs.Discard(e.Blob, e.At, e.Length) })
	}
	if err != nil && !errors.Is(err, objstore.ErrDamaged) {
		w.s.log.Warn("cannot free the space of a failed write", "err", err)
		return // it stays unsettled, so that recovery finds it
	}
	if w.isNew {
		w.s.newBlobs.settle(w.blob)
	}
}
