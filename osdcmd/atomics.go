package osdcmd

import (
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

const atomicLen = 8

func (t *task) compareAndSwap() error {
	return t.atomic(wire.UserSwapValue, func(old uint64) uint64 {
		if old == t.operand(0) {
			return t.operand(1)
		}
		return old
	})
}

func (t *task) fetchAndAdd() error {
	return t.atomic(wire.UserCounter, func(old uint64) uint64 { return old + t.operand(0) })
}

func (t *task) operand(i int) uint64 { return wire.Uint(t.Data[i*atomicLen:][:atomicLen]) }

// atomic replaces an attribute by what next makes of it, and replies with the old value.
func (t *task) atomic(id wire.AttrID, next func(old uint64) uint64) error {
	return t.change(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		if need := t.traits.Operands * atomicLen; len(t.Data) < need {
			return wire.BadLength("%v needs %d bytes of Data-Out, not %d", t.Action, need, len(t.Data))
		}
		value, err := tx.Attr(t.subject, id)
		if err != nil {
			return err
		}
		old := wire.Uint(value)
		reply := t.reply(atomicLen)
		reply.write(wire.UintValue(old, atomicLen))
		t.send(reply, atomicLen)
		if next(old) == old {
			return nil
		}
		return tx.SetAttr(t.subject, wire.Attr{ID: id, Value: wire.UintValue(next(old), atomicLen)})
	})
}
