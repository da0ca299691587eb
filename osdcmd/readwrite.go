package osdcmd

import (
	"fmt"
	"math"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// ranges returns where in the object the command's data goes, in the order of the data.
func (t *task) ranges(start uint64) ([]wire.Range, error) {
	if t.Length > wire.MaxDataLen {
		return nil, wire.BadField(wire.FieldLength, "a command moves up to %d bytes, not %d", wire.MaxDataLen, t.Length)
	}
	if t.Scatter == nil {
		t.oneRange[0] = wire.Range{Offset: start, Length: t.Length}
		return t.oneRange[:], checkRange(start, t.Length)
	}
	var total uint64
	for i, r := range t.Scatter {
		if checkRange(start, r.Offset) != nil || checkRange(start+r.Offset, r.Length) != nil {
			return nil, wire.BadList("scatter/gather entry %d runs past the highest address", i+1)
		}
		t.Scatter[i].Offset += start
		total += min(r.Length, wire.MaxDataLen+1)
	}
	if total != t.Length {
		return nil, wire.BadField(wire.FieldLength, "the length is %d, and the scatter/gather list adds up to %d", t.Length, total)
	}
	return t.Scatter, nil
}

func checkRange(offset, length uint64) error {
	if offset > math.MaxUint64-length {
		return wire.BadField(wire.FieldAddress, "%d bytes at %d run past the highest address", length, offset)
	}
	return nil
}

// checkEnd refuses to write where no object reaches, before a file is made that long.
func checkEnd(r wire.Range) error {
	if r.Length > 0 && r.Offset+r.Length > store.MaxObjectLen {
		return fmt.Errorf("%w: an object may be %d bytes long", store.ErrQuota, uint64(store.MaxObjectLen))
	}
	return nil
}

func checkStart(start, length uint64) error {
	if start > length {
		return wire.BadField(wire.FieldAddress, "the object has %d bytes, and the range starts at %d", length, start)
	}
	return nil
}

// readTiny answers the commonest READ, that of all of a tiny object, without looking the object up.
func (t *task) readTiny() (answered bool) {
	isPlain := t.Address == 0 && t.Length <= wire.MaxDataLen && t.Version == nil && t.Scatter == nil && !t.hasAttrs()
	if !isPlain || t.isHidden(t.key.Partition) {
		return false
	}
	reply := t.reply(t.Length)
	reply.len, answered = t.store.ReadTiny(t.key, reply.room)
	if !answered {
		return false
	}
	if length := uint64(reply.len); length < t.Length {
		t.warnPastEnd(length, reply.len)
	}
	t.send(reply, t.Length)
	t.noteDataAccess()
	return true
}

func (t *task) warnPastEnd(objectLen uint64, sent int) {
	t.warning = wire.Refuse(scsi.RecoveredError, scsi.ReadPastEnd, "the object ends at %d", objectLen)
	t.warning.Info, t.warning.HasInfo = uint64(sent), true
}

func (t *task) read() error {
	if t.readTiny() {
		return nil
	}
	o, err := t.readable()
	if err != nil {
		return err
	}
	ranges, err := t.ranges(t.Address)
	if err == nil && len(ranges) > 0 {
		err = checkStart(ranges[0].Offset, o.Length)
	}
	if err != nil {
		return err
	}
	reply := t.reply(t.Length)
	for _, r := range ranges {
		have := min(r.Length, o.Length-min(r.Offset, o.Length))
		room := reply.room[min(reply.len, len(reply.room)):]
		if err := t.store.Read(o.Extents, room[:min(have, uint64(len(room)))], r.Offset); err != nil {
			return err
		}
		reply.len += int(have)
		if have < r.Length {
			t.warnPastEnd(o.Length, reply.len)
			break
		}
	}
	t.send(reply, t.Length)
	if err := t.observe(); err != nil {
		return err
	}
	t.noteDataAccess()
	return nil
}

func (t *task) write() error {
	if err := t.findData(); err != nil {
		return err
	}
	return t.writeAt(t.Address, nil)
}

func (t *task) append() error {
	if err := t.findData(); err != nil {
		return err
	}
	t.currentAddress = t.subject.Length
	return t.writeAt(t.currentAddress, nil)
}

func (t *task) createAndWrite() error {
	if err := t.lockNew(); err != nil {
		return err
	}
	t.subject = t.newUserObject()
	return t.writeAt(t.Address, func(tx *store.Tx) error { return t.add(tx, t.subject) })
}

// writeAt writes the command's data to its subject. create, if set, stores a subject that is new.
func (t *task) writeAt(start uint64, create func(*store.Tx) error) error {
	ranges, err := t.ranges(start)
	if err != nil {
		return err
	}
	data := t.Data
	if t.Length > uint64(len(data)) {
		return wire.BadField(wire.FieldLength, "the length is %d, and Data-Out has only %d bytes of data", t.Length, len(data))
	}
	for _, r := range ranges {
		if err := checkEnd(r); err != nil {
			return err
		}
	}
	w := t.store.NewWrite(t.key.Partition, t.subject)
	t.isChanging, t.written = true, w
	defer w.Close()
	if err := w.AddRanges(data, ranges); err != nil {
		return err
	}
	if err := w.Prepare(); err != nil {
		return err
	}
	if create == nil && !t.hasAttrs() {
		if done, err := w.CommitOverwrite(t.KeepTimestamps); err != nil {
			return err
		} else if done {
			return w.Finish()
		}
	}
	err = t.change(func(tx *store.Tx) error {
		if create != nil {
			if err := create(tx); err != nil {
				return err
			}
		}
		return tx.Write(w)
	})
	if err != nil {
		return err
	}
	t.step = wire.StepCommand
	return w.Finish()
}
