package osdcmd

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

const copyBufferLen = 1 << 20

// copyPart is one range of one source.
type copyPart struct {
	source *store.Object
	wire.CopyRange
}

// copyObjects makes a new object from parts of others. Holes stay holes, and a copy of one whole object has its records.
func (t *task) copyObjects() error {
	if err := t.lockWithSources(t.lockNew); err != nil {
		return err
	}
	parts, length, err := t.planCopy()
	if err != nil {
		return err
	}
	var records copiedRecords
	err = t.store.View(func(tx *store.Tx) (err error) {
		if records, err = t.planRecords(tx); err != nil {
			return err
		}
		return t.checkCopyFits(tx, parts, records.bytes)
	})
	if err != nil {
		return err
	}
	t.subject = t.newUserObject()
	return t.copyToSubject(parts, length, records, func(tx *store.Tx) error { return t.add(tx, t.subject) })
}

// copyToVersion makes such a copy the whole of a versioned object's next version. Records are not versioned, so it keeps its own.
func (t *task) copyToVersion() error {
	if err := t.lockWithSources(t.lock, t.claim(wire.LockToWrite)); err != nil {
		return err
	}
	if err := t.findVersioned(); err != nil {
		return err
	}
	parts, length, err := t.planCopy()
	if err != nil {
		return err
	}
	return t.copyToSubject(parts, length, copiedRecords{}, func(tx *store.Tx) error { return tx.StartEmptyVersion(t.subject) })
}

func (t *task) lockWithSources(lock func(...store.Claim) error, claims ...store.Claim) error {
	if len(t.Sources) == 0 {
		return wire.BadField(wire.FieldContinuation, "%v needs a source descriptor", t.Action)
	}
	for _, s := range t.Sources {
		claims = append(claims, store.Claim{Key: key(s.Partition, s.Object)})
	}
	return lock(claims...)
}

// copyToSubject fills the subject, which begin leaves empty at the start of the transaction.
func (t *task) copyToSubject(parts []copyPart, length uint64, records copiedRecords, begin func(*store.Tx) error) error {
	t.isChanging = true
	w := t.store.NewSyncedWrite(t.key.Partition)
	defer w.Close()
	if err := t.copyData(w, parts); err != nil {
		return err
	}
	recordsWrite := t.store.NewSyncedWrite(t.key.Partition)
	defer recordsWrite.Close()
	if err := records.stage(t, recordsWrite); err != nil {
		return err
	}
	// With the data durable first, power loss leaves a whole copy or none.
	if err := w.Prepare(); err != nil {
		return err
	}
	w.Redirect(t.subject)
	err := t.change(func(tx *store.Tx) error {
		if err := begin(tx); err != nil {
			return err
		}
		if err := tx.Write(w); err != nil {
			return err
		}
		if err := tx.Extend(t.subject, length); err != nil {
			return err
		}
		if err := records.put(tx, t.subject); err != nil {
			return err
		}
		return t.copyAttrs(tx)
	})
	if err != nil {
		return err
	}
	return w.Finish()
}

// planCopy returns the parts in the order of the destination, and its length.
func (t *task) planCopy() (parts []copyPart, length uint64, err error) {
	loaded := map[store.Key]*store.Object{}
	for _, s := range t.Sources {
		source := loaded[key(s.Partition, s.Object)]
		if source == nil {
			if source, err = t.inputObject(s.Partition, s.Object); err != nil {
				return nil, 0, err
			}
			loaded[source.Key] = source
		}
		ranges := s.Ranges
		if len(ranges) == 0 {
			ranges = []wire.CopyRange{{Length: source.Length, To: length}}
		}
		for _, r := range ranges {
			isOutOfRange := checkRange(r.From, r.Length) != nil || r.From+r.Length > source.Length || checkRange(r.To, r.Length) != nil
			if isOutOfRange {
				return nil, 0, wire.BadList("cannot copy %d bytes at %d from %v, which has %d", r.Length, r.From, s.Object, source.Length)
			}
			if err := checkEnd(wire.Range{Offset: r.To, Length: r.Length}); err != nil {
				return nil, 0, err
			}
			if r.Length > 0 {
				parts, length = append(parts, copyPart{source, r}), max(length, r.To+r.Length)
			}
		}
	}
	slices.SortFunc(parts, func(a, b copyPart) int { return cmp.Compare(a.To, b.To) })
	for i := 1; i < len(parts); i++ {
		if parts[i-1].To+parts[i-1].Length > parts[i].To {
			return nil, 0, wire.BadList("two ranges overlap at %d in the destination", parts[i].To)
		}
	}
	return parts, length, nil
}

// inputObject returns a user object that Data-Out names, ready to be read.
func (t *task) inputObject(partition, id wire.ID) (*store.Object, error) {
	o, err := t.store.Data(key(partition, id))
	isNoUserObject := isMissing(err) || t.isHidden(attrdb.ID(partition)) || err == nil && o.Kind != attrdb.UserObject
	if isNoUserObject {
		return nil, wire.BadList("there is no user object %v in partition %v", id, partition)
	}
	return o, err
}

// checkCopyFits spares the work of a copy that the transaction would refuse.
func (t *task) checkCopyFits(tx *store.Tx, parts []copyPart, recordBytes uint64) error {
	partition, err := tx.Object(key(t.Partition, 0))
	if err == nil && t.Object != 0 {
		err = tx.CheckFree(t.key)
	}
	if err != nil {
		return err
	}
	size := recordBytes
	for _, part := range parts {
		for span := range part.source.Extents().Spans(part.From, part.From+part.Length) {
			if !span.IsHole() {
				size += span.Length
			}
		}
	}
	if size == 0 {
		return nil
	}
	return tx.CheckRoom(partition, size)
}

func (t *task) copyData(w *store.Write, parts []copyPart) error {
	buffer := bufpool.Get(copyBufferLen)
	defer bufpool.Put(buffer)
	for _, part := range parts {
		for span := range part.source.Extents().Spans(part.From, part.From+part.Length) {
			for at := span.Offset; at < span.End() && !span.IsHole(); at += copyBufferLen {
				chunk := buffer[:min(copyBufferLen, span.End()-at)]
				if err := errors.Join(t.ctx.Err(), t.store.Read(part.source.Extents(), chunk, at)); err != nil {
					return err
				}
				if err := w.Add(chunk, part.To+at-part.From); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// copyAttrs copies application attributes, and named ones within the partition that names them.
func (t *task) copyAttrs(tx *store.Tx) error {
	for _, s := range t.Sources {
		if !s.WithAttrs {
			continue
		}
		source, err := tx.Object(key(s.Partition, s.Object))
		if err != nil {
			return err
		}
		var list attrList
		err = tx.Attrs(source, wire.AllPages, func(a wire.Attr) error {
			isCopied := a.ID.Page.IsApplication() || a.ID.Page == wire.NamedValuesPage && s.Partition == t.Partition
			if isCopied {
				return list.add(wire.Attr{ID: a.ID, Value: bytes.Clone(a.Value)})
			}
			return nil
		})
		if err != nil {
			return err
		}
		if err := t.setAttrs(tx, t.subject, list.attrs); err != nil {
			return err
		}
	}
	return nil
}
