package model

import (
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
)

func (o *object) usesAtomics() bool {
	return o.attrs[wire.UserSwapValue] != nil || o.attrs[wire.UserCounter] != nil
}

// atomic replies with the value of id, and replaces it with what next makes of it.
func (r *run) atomic(id wire.AttrID, next func(old uint64) uint64) {
	if !r.addresses(wire.UserObject) {
		return
	}
	old := wire.Uint(r.object().attrs[id])
	if next(old) != old {
		r.set(r.target, []wire.Attr{{ID: id, Value: wire.UintValue(next(old), 8)}})
	}
	r.data = number(old, 8)
	r.attributes()
}

func (r *run) compareAndSwap() {
	r.atomic(wire.UserSwapValue, func(old uint64) uint64 {
		if old == wire.Uint(r.Data[:8]) {
			return wire.Uint(r.Data[8:16])
		}
		return old
	})
}

func (r *run) fetchAndAdd() {
	r.atomic(wire.UserCounter, func(old uint64) uint64 { return old + wire.Uint(r.Data[:8]) })
}

func (g *generator) operand() []byte {
	return wire.UintValue(oneOf[uint64](g, 0, 0, 1, 1<<63, math.MaxUint64), 8)
}

func (g *generator) compareAndSwap() wire.Kind {
	g.Data, g.Length, g.InLen = slices.Concat(g.operand(), g.operand()), 8, 8
	return g.userObject()
}

func (g *generator) fetchAndAdd() wire.Kind {
	g.Data, g.Length, g.InLen = g.operand(), 8, 8
	return g.userObject()
}
