package model

import (
	"math"

	"osdtarget/osdcmd/wire"
)

func (g *generator) records() wire.Kind {
	kind := g.userObject()
	if holders := g.find(func(_ key, o *object) bool { return len(o.records) > 0 }); len(holders) > 0 && g.chance(75) {
		k := g.writableOf(holders)
		g.Partition, g.Object = k.partition, k.id
	}
	for range oneOf(g, 1, 1, 2, 3, 5) {
		g.Records = append(g.Records, g.recordOp())
	}
	if g.chance(10) {
		for i := range g.Records {
			g.Records[i].Object = g.Object
		}
		g.Object, kind = 0, wire.Partition
	}
	g.InLen = oneOf(g, 0, g.allocation(), 32*len(g.Records)+g.rng.IntN(200), 32*len(g.Records)+g.rng.IntN(200), 16<<10, 16<<10)
	g.Length = uint64(g.InLen)
	return kind
}

func (g *generator) recordOp() wire.RecordOp {
	op := wire.RecordOp{
		Code: oneOf(g, wire.WriteRecords, wire.WriteRecords, wire.WriteRecords, wire.WriteRecords,
			wire.ReadRecords, wire.ReadRecords, wire.ResetRecords, wire.ProbeRecords, wire.ProbeRecords, wire.CheckRecords),
		Fork:    oneOf[uint64](g, 0, 0, 0, 0, 1, 1<<63, math.MaxUint64),
		First:   oneOf[uint64](g, 0, 0, 0, 0, 0, 1<<63-4, math.MaxUint64-12) + g.rng.Uint64N(8),
		Count:   g.rng.Uint64N(7),
		Version: oneOf[uint64](g, 0, 1, 2, 3, 4, 5, 6, 7, 1<<63, math.MaxUint64),
	}
	if g.chance(50) {
		op.Condition = wire.RecordCondition(g.rng.IntN(int(takes[op.Code].Condition) + 1))
	}
	op.Level = wire.RecordLevel(g.rng.IntN(int(takes[op.Code].Level) + 1))
	if other := g.existing(wire.UserObject); other.partition == g.Partition && g.chance(20) {
		op.Object = other.id
	}
	switch {
	case op.Code == wire.WriteRecords && g.chance(5):
		op.Count = math.MaxUint64 - op.First
	case op.Code == wire.WriteRecords:
		op.Count++
		op.Data = g.bytes(int(op.Count) * oneOf(g, 0, 1, 5, 8, 30, 1500))
	case op.Code == wire.CheckRecords:
		if o := g.objects[g.target()]; o != nil && len(o.records) > 0 && g.chance(80) {
			r := oneOf(g, o.records...)
			op.Object, op.Fork, op.First, op.Count, op.Version = 0, r.fork, r.first, r.last-r.first+oneOf[uint64](g, 1, 1, 1, 2), r.version
		}
	case g.chance(40):
		op.First, op.Count = 0, 0
	case op.Level >= wire.OfObjects:
		op.First = uint64(oneOf(g, g.Object, g.Partition)) - g.rng.Uint64N(3)
	}
	if g.chance(2) {
		*oneOf(g, (*uint8)(&op.Code), (*uint8)(&op.Condition), (*uint8)(&op.Level)) = oneOf[uint8](g, 0, 2, 3, 6)
	}
	return op
}
