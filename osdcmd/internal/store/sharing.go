package store

import (
	"errors"
	"fmt"

	"osdtarget/internal/storage/extent"
)

// Snapshots, versions and records are one mechanism: rows that point at bytes of
// a blob which nobody overwrites. Any number of rows may point at the same bytes,
// which become garbage when the last goes. Each row counts toward its object's
// used capacity; the device counts the bytes once.

// firstPrivate returns the lowest blob whose bytes only o can point to, and only once.
func (tx *Tx) firstPrivate(o *Object) (extent.Blob, error) {
	partition, err := tx.parent(o.Kind, o.Key)
	if err != nil {
		return 0, err
	}
	return max(partition.FirstPrivate, o.FirstPrivate), nil
}

// share notes that more rows point at bytes that already had one, or with a negative count, fewer.
func (tx *Tx) share(bytes int64) error {
	if bytes == 0 {
		return nil
	}
	device := tx.s.state.device
	device.Shared += uint64(bytes)
	return tx.setDevice(device)
}

// release follows the removal of o's rows that pointed at these places.
func (tx *Tx) release(o *Object, places []extent.Place) error {
	if len(places) == 0 {
		return nil
	}
	private, err := tx.firstPrivate(o)
	if err == nil {
		err = tx.releaseBelow(private, places)
	}
	if err != nil || o.log.Blob == 0 {
		return err
	}
	// Once nothing points into it, the collector may drop the blob at any time.
	used, err := tx.s.db.IsBlobUsed(o.log.Blob)
	if !used {
		o.log = extent.Place{}
	}
	return err
}

// releaseBelow lists as garbage what no row points to any more. Only blobs below private need looking at.
func (tx *Tx) releaseBelow(private extent.Blob, places []extent.Place) error {
	tx.madeGarbage = true
	stillUsed := extent.Total(places)
	for _, unused := range extent.ByBlob(extent.Merge(places)) {
		if first, last := unused[0], unused[len(unused)-1]; first.Blob < private && tx.s.state.device.Shared > 0 {
			uses, err := tx.s.db.UsesWithin(extent.Place{Blob: first.Blob, At: first.At, Length: last.End() - first.At})
			if err != nil {
				return err
			}
			unused = extent.Subtract(unused, uses)
		}
		if err := each(unused, tx.s.db.AddGarbage); err != nil {
			return err
		}
		stillUsed -= extent.Total(unused)
	}
	return tx.share(-int64(stillUsed))
}

// checkCapacity comes at the end of a transaction. Writing over shared bytes
// takes room on the device although no object has grown.
func (tx *Tx) checkCapacity() error {
	capacity := tx.s.state.device.Capacity
	isLimited := capacity != 0 && !tx.ignoresQuotas
	if isLimited && tx.Used() > max(tx.savedUsed, capacity) {
		return fmt.Errorf("%w: the device holds %d bytes and has %d in use", ErrQuota, capacity, tx.savedUsed)
	}
	return nil
}

// ErrReadOnly means that a snapshot was to be changed.
var ErrReadOnly = errors.New("a snapshot is read-only")
