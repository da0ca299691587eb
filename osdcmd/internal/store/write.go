package store

import (
	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/wire"
)

// maxLogLen is where an object's log moves on to a new blob, so that old ones can go whole.
const maxLogLen = 64 << 20

// Write is data on its way into an object. The caller holds the object's
// exclusive lock and calls, in order: Add, Prepare, [Tx.Write] in a
// transaction, Finish if that committed, and always Close.
//
// New bytes go to one blob. For a direct object that is its home, where a byte's
// place is its offset so that neighbours merge. For versions and records it is the
// end of its log.
type Write struct {
	stage  stage
	object *Object
	// The data lies between start and end.
	start, end uint64

	target  *stagedBlob
	isLog   bool
	logEnd  uint64
	extents []extent.Extent
}

// NewWrite starts a write to an object of a partition, from [Store.Data] or [NewUserObject].
func (s *Store) NewWrite(partition attrdb.ID, o *Object) *Write {
	return &Write{stage: s.newStage(partition), object: o, isLog: o.IsVersioned()}
}

// NewSyncedWrite starts a write that needs no lock until [Write.Redirect] says whose it is. Prepare syncs it.
func (s *Store) NewSyncedWrite(partition attrdb.ID) *Write {
	w := s.NewWrite(partition, NewUserObject(false))
	w.stage.isSynced = true
	return w
}

// NewRecordsWrite starts a write that only stashes.
func (s *Store) NewRecordsWrite(o *Object) *Write {
	return &Write{stage: s.newStage(o.Partition), object: o, isLog: true}
}

// Redirect makes a synced write one to o.
func (w *Write) Redirect(o *Object) { w.object = o }

// AddRanges is Add for data that goes to several ranges in turn. Where they overlap, the later one wins.
func (w *Write) AddRanges(data []byte, ranges []wire.Range) error {
	var pieces extent.Map // At counts through data
	var at uint64
	for _, r := range ranges {
		piece := extent.Extent{Offset: r.Offset, Length: r.Length, Blob: 1, At: at}
		if w.isLog || len(ranges) == 1 {
			pieces = append(pieces, piece)
		} else if r.Length > 0 {
			pieces.Put(piece)
		}
		at += r.Length
	}
	return each(pieces, func(e extent.Extent) error { return w.Add(data[e.At:][:e.Length], e.Offset) })
}

// Add writes the bytes that need a new place, where nothing points to them yet. It keeps the part
// of data that overwrites other bytes for Finish. For a direct object, offsets must rise and not overlap.
func (w *Write) Add(data []byte, offset uint64) error {
	if len(data) == 0 {
		return nil
	}
	if w.end == 0 || offset < w.start {
		w.start = offset
	}
	w.end = max(w.end, offset+uint64(len(data)))
	if w.isLog {
		place, err := w.Stash(data)
		w.addExtent(extent.Extent{Offset: offset, Length: place.Length, Blob: place.Blob, At: place.At})
		return err
	}
	for span := range w.object.extents.Spans(offset, offset+uint64(len(data))) {
		add := w.putInHome
		if w.mayChange(span.Blob) {
			add = w.overwrite
		}
		if err := add(data[span.Offset-offset:][:span.Length], span); err != nil {
			return err
		}
	}
	return nil
}

func (w *Write) mayChange(blob extent.Blob) bool { return w.object.ownsAlone(w.stage.s, blob) }

// ownsAlone reports whether there is a blob whose bytes only the object itself can see.
func (o *Object) ownsAlone(s *Store, blob extent.Blob) bool {
	return blob != 0 && blob >= o.private && !s.pins.has(blob)
}

func (w *Write) overwrite(data []byte, span extent.Extent) error {
	return w.stage.write(w.stage.blob(span.Blob, span.Place().End()), data, span.At, false)
}

func (w *Write) putInHome(data []byte, span extent.Extent) error {
	o := w.object
	w.open(extent.Place{Blob: o.Home, Length: o.homeEnd}, w.mayChange(o.Home))
	w.addExtent(extent.Extent{Offset: span.Offset, Length: span.Length, Blob: w.target.blob, At: span.Offset})
	// If the bytes replace others, power loss could otherwise take both the old and the new.
	return w.stage.write(w.target, data, span.Offset, !span.IsHole())
}

// Stash writes bytes to the end of the object's log, and says where.
func (w *Write) Stash(data []byte) (extent.Place, error) {
	if len(data) == 0 {
		return extent.Place{}, nil
	}
	log := w.object.log
	w.open(log, log.Blob != 0 && log.Length < maxLogLen)
	w.target.isLog = true
	place := extent.Place{Blob: w.target.blob, At: w.logEnd, Length: uint64(len(data))}
	w.logEnd = place.End()
	return place, w.stage.write(w.target, data, place.At, true)
}

// open chooses the blob for new bytes: the one that holds so much already, if it is usable, or else a new one.
func (w *Write) open(current extent.Place, usable bool) {
	switch {
	case w.target != nil:
	case usable:
		w.target, w.logEnd = w.stage.blob(current.Blob, current.Length), current.Length
	default:
		w.target = w.stage.newBlob()
	}
}

func (w *Write) addExtent(e extent.Extent) {
	if n := len(w.extents) - 1; n >= 0 && w.extents[n].ContinuedBy(e) {
		w.extents[n].Length += e.Length
	} else {
		w.extents = append(w.extents, e)
	}
}

// Prepare comes between the last Add and the transaction.
func (w *Write) Prepare() error { return w.stage.prepare() }

// Write makes the bytes that w has staged part of its object.
func (tx *Tx) Write(w *Write) error {
	o := w.object
	if err := tx.storeStage(&w.stage); err != nil {
		return err
	}
	if w.isLog && w.target != nil {
		tx.touch(o)
		o.log = extent.Place{Blob: w.target.blob, Length: w.logEnd}
	}
	if w.end == 0 {
		return nil
	}
	if w.start < o.Length {
		tx.modify(o)
	} else {
		tx.modifyPastEnd(o)
	}
	if err := tx.grow(o, w.end); err != nil {
		return err
	}
	if w.target != nil && !o.IsVersioned() {
		o.moveHome(w.target.blob, w.extents)
	}
	if err := each(w.extents, func(e extent.Extent) error { return tx.remap(o, extent.Edit{Extent: e}) }); err != nil {
		return err
	}
	return tx.storeVersion(o)
}

// moveHome makes a blob the object's home, with these extents added to it.
func (o *Object) moveHome(blob extent.Blob, added []extent.Extent) {
	if o.Home != blob {
		o.Home, o.homeEnd = blob, 0
	}
	for _, e := range added {
		o.homeEnd = max(o.homeEnd, e.End())
	}
}

// Finish writes the bytes that overwrite others.
func (w *Write) Finish() error { return w.stage.finish() }

// Sync makes what has been written durable, once [Store.SyncChanges] follows. It needs no lock.
func (w *Write) Sync() error { return w.stage.sync() }

// Close gives back the space of a write that was not committed. The caller still holds the lock.
func (w *Write) Close() { w.stage.close() }
