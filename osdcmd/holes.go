package osdcmd

import (
	"iter"

	"osdtarget/internal/storage/extent"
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
	return t.sendMap(runs(t.subject.Extents().Spans(t.Address, t.subject.Length)), want)
}

// sendMap replies with the runs of the wanted type, and handles the attributes.
func (t *task) sendMap(runs iter.Seq2[wire.ExtentType, wire.Range], want wire.ExtentType) error {
	reply := t.reply(t.Length)
	reply.len = wire.MapHeaderLen
	var entry []byte
	for runType, run := range runs {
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

// runs joins neighbouring spans into written runs and holes, whichever blobs hold them.
func runs(spans iter.Seq[extent.Extent]) iter.Seq2[wire.ExtentType, wire.Range] {
	return func(yield func(wire.ExtentType, wire.Range) bool) {
		runType, run := wire.Written, wire.Range{}
		for span := range spans {
			spanType := wire.Written
			if span.IsHole() {
				spanType = wire.Hole
			}
			if spanType != runType || span.Offset != run.Offset+run.Length {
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
