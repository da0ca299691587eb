package store

import (
	"errors"
	"math"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// Records is consecutive records of a fork with one version and one size.
type Records = attrdb.Records

// RecordRange is the keys from First to Last, in each fork from FirstFork to LastFork.
type RecordRange struct {
	FirstFork, LastFork uint64
	First, Last         uint64
}

// AllRecords is the range of a whole object.
var AllRecords = RecordRange{0, math.MaxUint64, 0, math.MaxUint64}

// RecordLen returns the size of each of some records.
func RecordLen(r Records) uint64 {
	if r.Length == 0 {
		return 0 // and there may be 2⁶⁴ of them
	}
	return r.Length / (r.Last - r.First + 1)
}

// Clip returns those of some records that are from first to last. There must be one.
func Clip(r Records, first, last uint64) Records {
	size := RecordLen(r)
	first, last = max(first, r.First), min(last, r.Last)
	r.At, r.Length = r.At+(first-r.First)*size, (last-first+1)*size
	r.First, r.Last = first, last
	return r
}

// eachWhole calls visit for the rows that reach into a range. A range of several forks has all their keys.
func (tx *Tx) eachWhole(key Key, within RecordRange, visit func(Records) (more bool)) error {
	return tx.s.db.EachRecords(key, within.FirstFork, within.First, func(r Records) bool {
		return r.Fork <= within.LastFork && r.First <= within.Last && visit(r)
	})
}

// EachRecords calls visit for the records in a range that have been written, in
// order, until it returns false. It must not use the transaction.
func (tx *Tx) EachRecords(key Key, within RecordRange, visit func(Records) (more bool)) error {
	return tx.eachWhole(key, within, func(r Records) bool { return visit(Clip(r, within.First, within.Last)) })
}

// NextWithRecords returns the first object of a partition, from from on, that has
// records. With partition 0 it returns such a partition instead. 0 means none.
func (tx *Tx) NextWithRecords(partition, from attrdb.ID) (attrdb.ID, error) {
	return tx.s.db.NextWithRecords(partition, from)
}

// ReadPlace fills p with the bytes of records.
func (tx *Tx) ReadPlace(p []byte, place extent.Place) error {
	if len(p) == 0 {
		return nil
	}
	return tx.s.readBlob(tx.segments, place.Blob, p, place.At)
}

// ResetRecords takes a range of records back to version 0 and no data.
func (tx *Tx) ResetRecords(o *Object, within RecordRange) error {
	for more := true; more; {
		var rows []Records
		err := tx.eachWhole(o.Key, within, func(r Records) bool {
			rows = append(rows, r)
			return len(rows) < indexStep
		})
		if err != nil || len(rows) == 0 {
			return err
		}
		if err := tx.cutRecords(o, rows, within); err != nil {
			return err
		}
		more = len(rows) == indexStep
	}
	return nil
}

// cutRecords removes rows, but for their ends that lie outside a range.
func (tx *Tx) cutRecords(o *Object, rows []Records, within RecordRange) error {
	tx.touch(o)
	tx.stamp(&o.Modified)
	var freed []extent.Place
	for _, r := range rows {
		err := tx.s.db.DeleteRecords(o.Key, r)
		if err == nil && r.First < within.First {
			err = tx.s.db.AddRecords(o.Key, Clip(r, 0, within.First-1))
		}
		if err == nil && r.Last > within.Last {
			err = tx.s.db.AddRecords(o.Key, Clip(r, within.Last+1, math.MaxUint64))
		}
		if err != nil {
			return err
		}
		if r.Length > 0 {
			freed = append(freed, Clip(r, within.First, within.Last).Place)
		}
	}
	bytes := int64(extent.Total(freed))
	return errors.Join(tx.release(o, freed), tx.charge(o, -bytes))
}

// PutRecords replaces a range of records. Their place is from [Write.Stash].
func (tx *Tx) PutRecords(o *Object, r Records) error {
	log := o.log
	if err := tx.ResetRecords(o, RecordRange{r.Fork, r.Fork, r.First, r.Last}); err != nil {
		return err
	}
	tx.touch(o)
	tx.stamp(&o.Modified)
	if r.Length == 0 && r.Version == 0 {
		return nil // which is how they started
	}
	if r.Length > 0 && r.Blob == log.Blob {
		o.log = log // it is in use again
	}
	return errors.Join(tx.s.db.AddRecords(o.Key, r), tx.charge(o, int64(r.Length)))
}

// DropStashed lists as garbage what [Write.Stash] has written for records that were then not put.
func (tx *Tx) DropStashed(o *Object, place extent.Place) error {
	if place.Length == 0 {
		return nil
	}
	tx.touch(o)
	return tx.release(o, []extent.Place{place})
}
