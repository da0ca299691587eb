package store

import (
	"errors"
	"fmt"

	"osdtarget/internal/storage/extent"
)

// Read fills p from the extents of an object that is locked or pinned, and verifies it.
func (s *Store) Read(extents extent.Map, p []byte, offset uint64) error {
	return s.read(s.loadSegments, extents, p, offset)
}

// Read is [Store.Read] within a transaction, whose own changes it sees.
func (tx *Tx) Read(extents extent.Map, p []byte, offset uint64) error {
	return tx.s.read(tx.segments, extents, p, offset)
}

func (s *Store) read(load chunkLoader, extents extent.Map, p []byte, offset uint64) error {
	end := offset + uint64(len(p))
	read := func(span extent.Extent) error {
		return s.readBlob(load, span.Blob, p[span.Offset-offset:][:span.Length], span.At)
	}
	// Small changes leave old data in pieces. One read takes them all, and the changes go over it.
	// That fails where the bytes between the pieces have been freed.
	var base extent.Extent
	bridgesGaps := true
	for span := range extents.Spans(offset, end) {
		switch {
		case span.IsHole():
			clear(p[span.Offset-offset:][:span.Length])
			continue
		case span.Offset < base.End() && base.Aligns(span):
			continue
		case span.Offset >= base.End() && bridgesGaps:
			reach := extents.Reach(span, end)
			if reach == span {
				break
			}
			bridgesGaps = read(reach) == nil
			if bridgesGaps {
				base = reach
				continue
			}
		}
		if err := read(span); err != nil {
			return err
		}
	}
	return nil
}

// remap edits an object's extent map, and stores and charges the change. What
// the edit frees is kept for a versioned object, and otherwise released.
func (tx *Tx) remap(o *Object, edit extent.Edit) error {
	if err := tx.loadExtents(o); err != nil {
		return err
	}
	tx.touch(o)
	room := cap(o.extents)
	change := o.extents.Apply(edit)
	if len(o.extents) > MaxExtents {
		return fmt.Errorf("%w: an object may have %d separate runs of data", ErrQuota, MaxExtents)
	}
	if cap(o.extents) != room && tx.s.cache.get(o.Key) == o {
		tx.s.cache.put(o)
	}
	if err := tx.s.db.ChangeExtents(o.Key, change); err != nil {
		return err
	}
	if o.inVersion {
		kept, err := tx.remember(o, change.Undos(edit))
		return errors.Join(err, tx.charge(o, change.Growth()+kept))
	}
	freed := make([]extent.Place, len(change.Freed))
	for i, e := range change.Freed {
		freed[i] = e.Place()
		if e.Blob == o.Home {
			o.Home, o.homeEnd = 0, 0 // the freed places must never be written again
		}
	}
	return errors.Join(tx.release(o, freed), tx.charge(o, change.Growth()))
}

// resized ends a change of data, with the object at least this long.
func (tx *Tx) resized(o *Object, length uint64) error {
	if err := tx.grow(o, length); err != nil {
		return err
	}
	return tx.storeVersion(o)
}

// Clear turns a range into a hole, and lengthens the object to hold it.
func (tx *Tx) Clear(o *Object, offset, length uint64) error {
	if length == 0 {
		return nil
	}
	tx.modify(o)
	if err := tx.grow(o, offset+length); err != nil {
		return err
	}
	if err := tx.remap(o, extent.Edit{Extent: extent.Extent{Offset: offset, Length: length}}); err != nil {
		return err
	}
	return tx.storeVersion(o)
}

// SetLength truncates or extends an object.
func (tx *Tx) SetLength(o *Object, length uint64) error {
	tx.touch(o)
	tx.stamp(&o.AttrsModified)
	if length <= o.Length {
		return tx.Punch(o, length, o.Length-length)
	}
	return tx.Extend(o, length)
}

// Extend adds a hole to an object that is shorter than this.
func (tx *Tx) Extend(o *Object, length uint64) error {
	if length <= o.Length {
		return nil
	}
	tx.modifyPastEnd(o)
	return tx.resized(o, length)
}

// Punch cuts a range out of an object and closes the gap. What lies past the end is left out.
func (tx *Tx) Punch(o *Object, offset, length uint64) error {
	length = min(length, o.Length-min(offset, o.Length))
	if length == 0 {
		return nil
	}
	tx.modify(o)
	if err := tx.remap(o, extent.Edit{Extent: extent.Extent{Offset: offset, Length: length}, Cuts: true}); err != nil {
		return err
	}
	if offset+length < o.Length && !o.IsVersioned() {
		// Bytes have moved. Offsets in the home blob no longer match the object's, and if
		// power loss undid this, a later write in place would show up at the wrong offset.
		o.Home, o.homeEnd, tx.mustSync = 0, 0, true
	}
	o.Length -= length
	return tx.storeVersion(o)
}
