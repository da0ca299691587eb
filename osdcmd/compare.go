package osdcmd

import (
	"iter"

	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// compareMaps is READ MAPS AND COMPARE. It reads no data.
func (t *task) compareMaps() error {
	if t.Compared == nil {
		return wire.BadField(wire.FieldContinuation, "%v needs a user object descriptor", t.Action)
	}
	if err := t.lock(t.claim(wire.LockToRead), store.Claim{Key: key(t.Compared.Partition, t.Compared.ID)}); err != nil {
		return err
	}
	if err := t.findData(); err != nil {
		return err
	}
	other, err := t.inputObject(t.Compared.Partition, t.Compared.ID)
	if err != nil {
		return err
	}
	if err := checkStart(t.Address, max(t.subject.Length, other.Length)); err != nil {
		return err
	}
	return t.sendMap(runs(differences(t.subject, other, t.Address)), wire.AllExtents)
}

// differences yields the spans of o, from an offset to the greater length, that other does not share with it.
// Past its end o counts as a hole. Past the end of either, everything differs.
func differences(o, other *store.Object, from uint64) iter.Seq[extent.Extent] {
	shorter, longer := min(o.Length, other.Length), max(o.Length, other.Length)
	return func(yield func(extent.Extent) bool) {
		for span := range o.Extents().Spans(from, shorter) {
			for theirs := range other.Extents().Spans(span.Offset, span.End()) {
				ours := span.Clip(theirs.Offset, theirs.End())
				isShared := ours.Blob == theirs.Blob && (ours.IsHole() || ours.At == theirs.At)
				if !isShared && !yield(ours) {
					return
				}
			}
		}
		o.Extents().Spans(max(from, shorter), longer)(yield)
	}
}
