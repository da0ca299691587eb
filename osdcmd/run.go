package osdcmd

import (
	"bufio"
	"bytes"
	"io"
	"slices"

	"osdtarget/active"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// A run holds no lock: it reads its inputs through pins, and its output goes
// where nothing points to it until one transaction at the end.

// runToNetwork is READ with a function.
func (t *task) runToNetwork() error {
	// The CDB's object matters only as the input, for its default function, or for attributes.
	needsNoObject := t.Active.Function != 0 && !t.hasAttrs() && (t.takesNetwork() || len(t.Active.Inputs) > 0)
	if needsNoObject {
		t.key.ID = 0
	}
	if err := t.store.View(t.find); err != nil {
		return err
	}
	room, wantsStderr := min(t.Length, uint64(len(t.in))), t.Options&wire.WithStderr != 0
	if wantsStderr {
		if room < wire.StderrRoom {
			return wire.BadField(wire.FieldLength, "standard error needs %d bytes of Data-In besides the output", wire.StderrRoom)
		}
		room -= wire.StderrRoom
	}
	out := networkOutput{clipped: t.reply(min(room, wire.MaxDataLen)), command: t.command}
	if err := t.runFunction(&out); err != nil {
		return err
	}
	if out.len > len(out.room) {
		return tooMuchOutput(uint64(out.len), uint64(len(out.room)))
	}
	t.inLen, t.currentAddress, t.subject = out.len, uint64(out.len), nil
	if wantsStderr {
		t.inLen = len(wire.AppendStderr(t.in[:out.len], t.stderr, t.Address))
	}
	if !t.hasAttrs() {
		return nil
	}
	if err := t.lock(t.claim(wire.LockToRead)); err != nil {
		return err
	}
	return t.observe()
}

// earlyLen is how much output gathers before it is sent ahead of the command's end.
const earlyLen = 256 << 10

// networkOutput is a reply that crosses the network while the function makes more.
type networkOutput struct {
	clipped
	command *scsi.Command
	sent    int
}

// Write never fails, so that a function can run to its end and the needed length be known.
func (o *networkOutput) Write(p []byte) (int, error) {
	o.write(p)
	if o.len >= o.sent+earlyLen && o.len <= len(o.room) {
		o.sent = o.len
		o.command.SendEarly(o.len)
	}
	return len(p), nil
}

func tooMuchOutput(needed, room uint64) error {
	e := wire.BadField(wire.FieldLength, "the function's output has %d bytes, and there is room for %d", needed, room)
	e.Info, e.HasInfo = needed, true
	return e
}

// runToDisk is WRITE with a function.
func (t *task) runToDisk() error {
	var replaceable uint64
	err := t.store.View(func(tx *store.Tx) error {
		err := t.find(tx)
		if err == nil {
			replaceable, err = t.subject.Used, checkWritable(tx, t.key.Partition)
		}
		return err
	})
	if err != nil {
		return err
	}
	t.isChanging = true
	out := &diskOutput{task: t, write: t.store.NewSyncedWrite(t.key.Partition), checked: replaceable, replaceable: replaceable}
	defer out.write.Close()
	buffered := bufio.NewWriterSize(out, 64<<10)
	if err := t.runFunction(buffered); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	if t.Length != 0 && out.len > t.Length {
		return tooMuchOutput(out.len, t.Length)
	}
	// With the output durable first, power loss leaves the destination wholly old or wholly new.
	if err := out.write.Prepare(); err != nil {
		return err
	}
	if err := t.lock(t.claim(wire.LockToWrite)); err != nil {
		return err
	}
	if err := t.findData(); err != nil {
		return err
	}
	t.currentAddress = t.Address + out.len
	out.write.Redirect(t.subject)
	err = t.change(func(tx *store.Tx) error {
		if err := tx.Write(out.write); err != nil || t.Options&wire.EndAtOutput == 0 {
			return err
		}
		return tx.Punch(t.subject, t.currentAddress, t.subject.Length)
	})
	if err != nil {
		return err
	}
	return out.write.Finish()
}

// quotaCheckInterval is how much output goes by between looks at the quota.
const quotaCheckInterval = 16 << 20

// diskOutput stages a function's output. Past the CDB's length it only counts.
type diskOutput struct {
	*task
	write *store.Write
	len   uint64
	// replaceable is how much the output may free in the destination.
	replaceable, checked uint64
}

func (o *diskOutput) Write(p []byte) (int, error) {
	at := wire.Range{Offset: o.Address + o.len, Length: uint64(len(p))}
	o.len += at.Length
	if o.Length != 0 && o.len > o.Length {
		return len(p), nil
	}
	if err := checkRange(o.Address, o.len); err != nil {
		return 0, err
	}
	if err := checkEnd(at); err != nil {
		return 0, err
	}
	if o.len > o.checked+quotaCheckInterval {
		o.checked = o.len
		err := o.store.View(func(tx *store.Tx) error {
			partition, err := tx.Object(key(o.Partition, 0))
			if err != nil {
				return err
			}
			return tx.CheckRoom(partition, o.len-o.replaceable)
		})
		if err != nil {
			return 0, err
		}
	}
	return len(p), o.write.Add(p, at.Offset)
}

func (t *task) takesNetwork() bool {
	control := t.Options & wire.ActiveControl
	return control == wire.NetworkToDisk || control == wire.NetworkToNetwork
}

// runFunction runs the command's function on its input.
func (t *task) runFunction(out io.Writer) error {
	in := &runInput{task: t, pins: t.store.NewPins()}
	defer in.pins.Release()
	var stderr bytes.Buffer
	call := active.Call{Args: t.Active.Args, Input: in, Objects: in.objects, Output: out, Stderr: &stderr, Folder: in.file}
	if t.takesNetwork() {
		data, err := t.networkInput()
		if err != nil {
			return err
		}
		call.Input, call.Objects = bytes.NewReader(data), slices.Values([]active.Object{{Length: int64(len(data))}})
	} else if err := t.store.View(in.findSources); err != nil {
		return err
	}
	var f active.Function
	err := t.store.View(func(tx *store.Tx) (err error) {
		if t.Active.Function != 0 {
			f, err = t.function(tx, t.key.Partition, t.Active.Function)
			return err
		}
		bound := t.key
		if len(in.sources) > 0 {
			bound = in.sources[0].key
		}
		o, err := tx.Object(bound)
		if err == nil {
			f, err = t.defaultFunction(tx, o)
		}
		return err
	})
	if err != nil {
		return err
	}
	slot, err := t.device.engine.Reserve(t.ctx)
	if err != nil {
		return err
	}
	defer slot.Release()
	if err := in.pin(); err != nil {
		return err
	}
	err = slot.Run(t.ctx, f, call)
	t.stderr = stderr.Bytes()[:min(stderr.Len(), wire.MaxStderrLen)]
	return err
}

func (t *task) networkInput() ([]byte, error) {
	if len(t.Active.Ranges) != 1 || len(t.Active.Inputs) > 0 {
		return nil, wire.BadList("network input takes no F2 entry, and one F5 entry with its length")
	}
	length := t.Active.Ranges[0].Length
	if length > uint64(len(t.Data)) {
		return nil, wire.BadLength("the input has %d bytes, and Data-Out only %d after F5", length, len(t.Data))
	}
	return t.Data[:length], nil
}
