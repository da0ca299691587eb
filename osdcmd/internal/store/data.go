package store

import (
	"fmt"

	"osdtarget/internal/extent"
)

// Read fills p from the extents of an object that is locked or pinned.
func (s *Store) Read(extents extent.Map, p []byte, offset uint64) error {
	for span := range extents.Spans(offset, offset+uint64(len(p))) {
		part := p[span.Offset-offset:][:span.Length]
		if span.IsHole() {
			clear(part)
		} else if err := s.blobs.ReadAt(span.Blob, part, span.At); err != nil {
			return err
		}
	}
	return nil
}

// remap edits an object's extent map, and stores and charges the change.
func (tx *Tx) remap(o *Object, edit func(*extent.Map) extent.Change) error {
	if err := tx.loadExtents(o); err != nil {
		return err
	}
	tx.touch(o)
	room := cap(o.extents)
	change := edit(&o.extents)
	if len(o.extents) > MaxExtents {
		return fmt.Errorf("%w: an object may have %d separate runs of data", ErrQuota, MaxExtents)
	}
	if cap(o.extents) != room && tx.s.cache.get(o.Key) == o {
		tx.s.cache.put(o)
	}
	for _, freed := range change.Freed {
		if tx.madeWaste = true; freed.Blob == o.Home {
			o.Home, o.homeEnd = 0, 0 // the freed places must never be written again
		}
	}
	if err := tx.s.db.ChangeExtents(o.Key, change); err != nil {
		return err
	}
	return tx.charge(o, change.Growth())
}

// Clear turns a range into a hole, and lengthens the object to hold it.
func (tx *Tx) Clear(o *Object, offset, length uint64) error {
	if length == 0 {
		return nil
	}
	if err := tx.remap(o, func(m *extent.Map) extent.Change { return m.Put(extent.Extent{Offset: offset, Length: length}) }); err != nil {
		return err
	}
	tx.stamp(&o.Modified)
	return tx.grow(o, offset+length)
}

// SetLength truncates or extends an object.
func (tx *Tx) SetLength(o *Object, length uint64) error {
	tx.touch(o)
	tx.stamp(&o.AttrsModified)
	if length < o.Length {
		return tx.Punch(o, length, o.Length-length)
	}
	if length > o.Length {
		tx.stamp(&o.Modified)
	}
	return tx.grow(o, length)
}

// Punch cuts a range out of an object and closes the gap. What lies past the end is left out.
func (tx *Tx) Punch(o *Object, offset, length uint64) error {
	length = min(length, o.Length-min(offset, o.Length))
	if length == 0 {
		return nil
	}
	if err := tx.remap(o, func(m *extent.Map) extent.Change { return m.Cut(offset, length) }); err != nil {
		return err
	}
	if offset+length < o.Length {
		// Bytes have moved. Offsets in the home blob no longer match the object's, and if
		// power loss undid this, a later write in place would show up at the wrong offset.
		o.Home, o.homeEnd, tx.mustSync = 0, 0, true
	}
	o.Length -= length
	tx.stamp(&o.Modified)
	return nil
}

// SyncObject makes the data of an object from [Store.Data] durable.
func (s *Store) SyncObject(o *Object) error {
	var last extent.Blob
	for _, e := range o.extents {
		if e.Blob == last {
			continue
		}
		if err := s.blobs.Sync(e.Blob); err != nil {
			return err
		}
		last = e.Blob
	}
	return nil
}

// SyncAllData makes the data of every object durable.
func (s *Store) SyncAllData() error { return s.blobs.SyncAll() }

// SyncChanges makes every transaction so far durable.
func (s *Store) SyncChanges() error { return s.db.Sync() }
