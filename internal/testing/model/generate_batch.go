package model

import "osdtarget/osdcmd/wire"

func (g *generator) batch() wire.Kind {
	g.aim(wire.Partition)
	codes := []wire.BatchCode{
		wire.BatchFind, wire.BatchCreate, wire.BatchCreate, wire.BatchWrite, wire.BatchWrite, wire.BatchReplace,
		wire.BatchMove, wire.BatchRemove, wire.BatchRead,
	}
	codes = oneOf(g, codes, codes, codes, codes, codes, []wire.BatchCode{wire.BatchRead}, []wire.BatchCode{wire.BatchRemove})
	for range oneOf(g, 0, 1, 2, 2, 3, 3, 5, 5, 8) {
		g.Batch = append(g.Batch, g.batchOp(oneOf(g, codes...)))
	}
	headers := wire.BatchResultLen * len(g.Batch)
	g.InLen = oneOf(g, headers, headers+g.rng.IntN(500), 16<<10, 16<<10, 100<<10)
	if g.chance(10) {
		// Without a reply the model could not learn the IDs that the device chooses.
		g.InLen = oneOf(g, 0, 0, g.allocation())
		for i, op := range g.Batch {
			if op.Code == wire.BatchCreate || op.Condition == wire.OrCreate {
				g.Batch[i].By, g.Batch[i].Name, g.Batch[i].Object = wire.ByID, "", max(1, op.Object)
			}
		}
	}
	g.Length = uint64(g.InLen)
	return wire.Partition
}

// member mostly returns a user object of the command's partition.
func (g *generator) member() wire.ID {
	members := g.membersOfKind(g.target(), wire.UserObject)
	if len(members) == 0 || g.chance(8) {
		return oneOf(g, max(g.newID(), wire.FirstID), max(g.newID(), wire.FirstID), oneOf(g, g.all()...).id)
	}
	return oneOf(g, members...).id
}

func (g *generator) batchName() string { return oneOf(g, "a", "b", "c") }

func (g *generator) batchOp(code wire.BatchCode) wire.BatchOp {
	op := wire.BatchOp{Code: code, Object: g.member()}
	op.Condition = oneOf(g, wire.OrRefuse, wire.OrSkip, wire.OrSkip, min(wire.OrCreate, highestCondition[code]), highestCondition[code])
	op.Offset = g.offset(g.target().sibling(op.Object))
	switch {
	case g.chance(30):
		op.By, op.Name, op.Object = wire.ByName, g.batchName(), oneOf(g, 0, 0, 0, op.Object)
	case code == wire.BatchCreate:
		op.Object = g.newID()
	case len(g.Batch) > 0 && op.Condition != wire.OrCreate && g.chance(40):
		op.By, op.Result, op.Object = wire.ByResult, g.rng.IntN(len(g.Batch)), 0
	}
	switch code {
	case wire.BatchCreate, wire.BatchWrite, wire.BatchReplace:
		op.Data = g.bytes(int(g.size()))
	case wire.BatchMove:
		op.Source = g.member()
	case wire.BatchRead:
		op.Offset, op.Length = oneOf(g, 0, op.Offset), oneOf(g, 0, g.size())
	}
	g.batchAttrs(&op)
	if g.chance(1) {
		*oneOf(g, (*uint8)(&op.Code), (*uint8)(&op.Condition), (*uint8)(&op.By)) = oneOf[uint8](g, 0, 2, 3, 8)
	}
	return op
}

func (g *generator) batchAttrs(op *wire.BatchOp) {
	if g.chance(25) {
		op.Get = []wire.AttrID{g.getting(wire.UserObject)}
	}
	if op.Code == wire.BatchRead && g.chance(90) {
		return
	}
	if g.chance(20) {
		op.Set = append(op.Set, g.setting(wire.UserObject))
	}
	if g.chance(10) {
		op.Set = append(op.Set, wire.Attr{ID: wire.UserName, Value: []byte(g.batchName())})
	}
	givesAllData := op.Code == wire.BatchCreate || op.Code == wire.BatchReplace || op.Code == wire.BatchMove
	if givesAllData && g.chance(25) {
		op.Set = append(op.Set, wire.Attr{ID: wire.UserVersioned, Value: []byte{1}})
	}
}
