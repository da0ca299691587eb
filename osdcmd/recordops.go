package osdcmd

import (
	"errors"
	"math"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// recordOp is one operation at work. Each looks only at records that have been written, however wide its range.
type recordOp struct {
	*recordsCommand
	tx    *store.Tx
	op    *wire.RecordOp
	index int
	last  uint64 // of the range, which UNTIL may shorten

	result  wire.RecordResult
	start   int // of the result in the reply
	entries int
}

func (r *recordOp) run() error {
	switch r.op.Code {
	case wire.CheckRecords:
		return r.check()
	case wire.ProbeRecords:
		return r.probe()
	}
	isEmpty, err := r.applyCondition()
	switch {
	case err != nil:
		return err
	case r.op.Code == wire.WriteRecords:
		return r.write(isEmpty)
	case isEmpty:
		return nil
	case r.op.Code == wire.ReadRecords:
		return r.read()
	}
	return r.reset()
}

func (r *recordOp) failed(format string, args ...any) error {
	e := wire.Refuse(scsi.Miscompare, scsi.MiscompareDuringVerify, format, args...)
	e.Info, e.HasInfo = uint64(r.index), true
	return e
}

// span counts the keys from first to last, up to 2⁶⁴-1.
func span(first, last uint64) uint64 { return saturatingAdd(last-first, 1) }

func saturatingAdd(a, b uint64) uint64 { return a + min(b, math.MaxUint64-a) }

func entryOf(records store.Records) wire.RecordEntry {
	return wire.RecordEntry{First: records.First, Count: span(records.First, records.Last), Version: records.Version, Length: records.Length}
}

func (r *recordOp) within() store.RecordRange {
	if r.op.Level == wire.OfForks {
		return store.RecordRange{FirstFork: r.op.First, LastFork: r.last, Last: math.MaxUint64}
	}
	return store.RecordRange{FirstFork: r.op.Fork, LastFork: r.op.Fork, First: r.op.First, Last: r.last}
}

// each calls visit for what is written in the range, until it returns false: for
// runs of records, or for the sums of forks, objects or partitions.
func (r *recordOp) each(visit func(wire.RecordEntry) (more bool)) error {
	object := key(r.Partition, r.op.Object)
	switch r.op.Level {
	case wire.OfRecords:
		return r.tx.EachRecords(object, r.within(), func(records store.Records) bool { return visit(entryOf(records)) })
	case wire.OfForks:
		return r.eachFork(object, r.within(), visit)
	case wire.OfObjects:
		return r.eachHolder(object.Partition, r.op.First, r.last, visit)
	}
	return r.eachHolder(0, r.op.First, r.last, visit)
}

func addEntry(sum *wire.RecordEntry, e wire.RecordEntry) bool {
	sum.Count, sum.Version, sum.Length = saturatingAdd(sum.Count, e.Count), max(sum.Version, e.Version), sum.Length+e.Length
	return true
}

func (r *recordOp) eachFork(object store.Key, within store.RecordRange, visit func(wire.RecordEntry) bool) error {
	var sum wire.RecordEntry
	more := true
	err := r.tx.EachRecords(object, within, func(records store.Records) bool {
		if sum.Count > 0 && records.Fork != sum.First {
			more, sum = visit(sum), wire.RecordEntry{}
		}
		sum.First = records.Fork
		return addEntry(&sum, entryOf(records)) && more
	})
	if err == nil && more && sum.Count > 0 {
		visit(sum)
	}
	return err
}

// eachHolder sums up each object of a partition that has records, or with partition 0 each such partition.
func (r *recordOp) eachHolder(partition attrdb.ID, first, last uint64, visit func(wire.RecordEntry) bool) error {
	for more := true; more; {
		id, err := r.tx.NextWithRecords(partition, attrdb.ID(first))
		if err != nil || id == 0 || uint64(id) > last {
			return err
		}
		sum := wire.RecordEntry{First: uint64(id)}
		add := func(e wire.RecordEntry) bool { return addEntry(&sum, e) }
		if partition == 0 && !r.isHidden(id) {
			err = r.eachHolder(id, 0, math.MaxUint64, add)
		} else if partition != 0 {
			err = r.eachFork(store.Key{Partition: partition, ID: id}, store.AllRecords, add)
		}
		if err = errors.Join(err, r.ctx.Err()); err != nil {
			return err
		}
		more, first = (sum.Count == 0 || visit(sum)) && uint64(id) < last, uint64(id)+1
	}
	return nil
}

// applyCondition fails the command or shortens the range, and reports whether that has left nothing of it.
func (r *recordOp) applyCondition() (isEmpty bool, err error) {
	op := r.op
	if op.Condition == wire.Unconditional {
		return false, nil
	}
	// What was never written has version 0, which only a version of 0 is not above.
	blocker, blocked := wire.RecordEntry{First: op.First}, op.Version == 0 && op.Condition != wire.NextVersion
	if !blocked {
		err = r.each(func(e wire.RecordEntry) bool {
			if op.Condition == wire.NextVersion {
				return addEntry(&blocker, e)
			}
			blocker, blocked = e, e.Version >= op.Version
			return !blocked
		})
	}
	switch {
	case err != nil:
		return false, err
	case op.Condition == wire.NextVersion && blocker.Version == math.MaxUint64:
		return false, r.failed("a record has the highest version that there is")
	case op.Condition == wire.NextVersion:
		op.Version = blocker.Version + 1
	case blocked && op.Condition == wire.IfAllOlder:
		return false, r.failed("%d has version %d, which is not below %d", blocker.First, blocker.Version, op.Version)
	case blocked:
		r.result.Stopped, r.result.Next, r.last = true, blocker.First, blocker.First-1
		return blocker.First == op.First, nil
	}
	return false, nil
}

func (r *recordOp) check() error {
	var written uint64
	matches := true
	err := r.each(func(e wire.RecordEntry) bool {
		written, matches = saturatingAdd(written, e.Count), e.Version == r.op.Version
		return matches
	})
	differs := !matches || r.op.Version != 0 && written < span(r.op.First, r.last)
	if err == nil && differs {
		return r.failed("not every record from %d to %d has version %d", r.op.First, r.last, r.op.Version)
	}
	r.result.Count, r.result.Version = span(r.op.First, r.last), r.op.Version
	return err
}

func (r *recordOp) write(isEmpty bool) error {
	op, o, place := r.op, r.objects[r.op.Object], r.stashed[r.index]
	r.result.Version = op.Version
	if isEmpty {
		return r.tx.DropStashed(o, place)
	}
	all := store.Records{Fork: op.Fork, First: op.First, Last: op.First + op.Count - 1, Version: op.Version, Place: place}
	kept := store.Clip(all, op.First, r.last)
	r.result.Count = span(op.First, r.last)
	if err := r.tx.PutRecords(o, kept); err != nil {
		return err
	}
	return r.tx.DropStashed(o, extent.Place{Blob: place.Blob, At: kept.End(), Length: place.Length - kept.Length})
}

// room returns how many bytes the result may still add, leaving enough for the headers of those after it.
func (r *recordOp) room() int {
	return len(r.reply.room) - r.reply.len - (len(r.Records)-r.index-1)*wire.RecordResultLen
}

// addHeader adds an entry to the result, or else ends the result before it.
func (r *recordOp) addHeader(e wire.RecordEntry) bool {
	if r.room() < wire.RecordResultLen {
		r.cut(e.First)
		return false
	}
	r.reply.write(e.AppendHeader(nil))
	r.entries, r.result.Version = r.entries+1, max(r.result.Version, e.Version)
	return true
}

func (r *recordOp) cut(next uint64) {
	r.result.Stopped, r.result.Cut, r.result.Next = false, true, next
}

func (r *recordOp) probe() error {
	err := r.each(r.addHeader)
	r.result.Count = uint64(r.entries)
	return err
}

func (r *recordOp) read() error {
	var readErr error
	err := r.tx.EachRecords(key(r.Partition, r.op.Object), r.within(), func(records store.Records) bool {
		part := records
		if room := uint64(max(0, r.room()-wire.RecordResultLen) &^ 7); records.Length > room {
			fitting := room / store.RecordLen(records)
			r.cut(records.First + fitting)
			if fitting == 0 {
				return false
			}
			part = store.Clip(records, records.First, r.result.Next-1)
		}
		if !r.addHeader(entryOf(part)) {
			return false
		}
		padded := r.reply.room[r.reply.len:][:(part.Length+7)&^7]
		clear(padded[part.Length:])
		r.reply.len += len(padded)
		readErr = r.tx.ReadPlace(padded[:part.Length], part.Place)
		return readErr == nil && !r.result.Cut
	})
	r.result.Count = span(r.op.First, r.last)
	if r.result.Cut {
		r.result.Count = r.result.Next - r.op.First
	}
	r.accessed = append(r.accessed, key(r.Partition, r.op.Object))
	return errors.Join(err, readErr)
}

func (r *recordOp) reset() error {
	var objects []wire.ID
	err := r.each(func(e wire.RecordEntry) bool {
		if r.op.Level != wire.OfRecords {
			e.Count = 1
		}
		if r.op.Level == wire.OfObjects {
			objects = append(objects, wire.ID(e.First))
		}
		r.result.Count, r.result.Version = saturatingAdd(r.result.Count, e.Count), max(r.result.Version, e.Version)
		return true
	})
	if err == nil && r.op.Level != wire.OfObjects {
		return r.tx.ResetRecords(r.objects[r.op.Object], r.within())
	}
	for i := 0; i < len(objects) && err == nil; i++ {
		if o := r.objects[objects[i]]; o != nil {
			err = r.tx.ResetRecords(o, store.AllRecords)
		} else if o, err = r.tx.Object(key(r.Partition, objects[i])); err == nil {
			err = errors.Join(r.tx.ResetRecords(o, store.AllRecords), r.tx.Done(o))
		}
	}
	return err
}
