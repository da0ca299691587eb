package osdcmd

import (
	"iter"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

func (t *task) clear() error {
	if err := t.findData(); err != nil {
		return err
	}
	if err := checkRange(t.Address, t.Length); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error { return tx.Clear(t.subject, t.Address, t.Length) })
}

func (t *task) punch() error {
	if err := t.findData(); err != nil {
		return err
	}
	if err := checkStart(t.Address, t.subject.Length); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error { return tx.Punch(t.subject, t.Address, t.Length) })
}

// maxExtentLen is the longest run that one entry of READ MAP reports. It keeps the next one aligned.
const maxExtentLen = 1 << 31

func (t *task) readMap() error {
	if err := t.findData(); err != nil {
		return err
	}
	want := t.MapType()
	if want > wire.Hole {
		return wire.BadField(wire.FieldContinuation, "map type %d is not supported", want)
	}
	if err := checkStart(t.Address, t.subject.Length); err != nil {
		return err
	}
	reply := t.reply(t.Length)
	reply.len = wire.MapHeaderLen
	var entry []byte
	for runType, run := range runs(t.subject, t.Address) {
		for run.Length > 0 && (want == wire.AllExtents || want == runType) {
			length := min(run.Length, maxExtentLen)
			entry = wire.Extent{Type: runType, Length: uint32(length), Offset: run.Offset}.Append(entry[:0])
			reply.write(entry)
			run = wire.Range{Offset: run.Offset + length, Length: run.Length - length}
		}
	}
	copy(reply.room, wire.MapHeader((reply.len-wire.MapHeaderLen)/wire.ExtentLen))
	t.send(reply, t.Length)
	return t.observe()
}

// runs yields the written runs and holes of an object in turn, whichever blobs hold them.
func runs(o *store.Object, from uint64) iter.Seq2[wire.ExtentType, wire.Range] {
	return func(yield func(wire.ExtentType, wire.Range) bool) {
		runType, run := wire.Written, wire.Range{Offset: from}
		for span := range o.Extents().Spans(from, o.Length) {
			spanType := wire.Written
			if span.IsHole() {
				spanType = wire.Hole
			}
			if spanType != runType {
				if run.Length > 0 && !yield(runType, run) {
					return
				}
				runType, run = spanType, wire.Range{Offset: span.Offset}
			}
			run.Length += span.Length
		}
		if run.Length > 0 {
			yield(runType, run)
		}
	}
}
