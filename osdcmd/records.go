package osdcmd

import (
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// recordsCommand is the operations of one RECORDS command, which take effect together or not at all.
type recordsCommand struct {
	*task
	objects map[wire.ID]*store.Object
	writes  map[wire.ID]*store.Write
	// stashed has the place of each write's data.
	stashed []extent.Place
	reply   clipped
	// accessed has the objects that were read. That counts only if the command succeeds.
	accessed []store.Key
}

func isChange(op wire.RecordOp) bool {
	return op.Code == wire.WriteRecords || op.Code == wire.ResetRecords
}

func (t *task) records() error {
	c := &recordsCommand{
		task: t, objects: map[wire.ID]*store.Object{}, writes: map[wire.ID]*store.Write{},
		stashed: make([]extent.Place, len(t.Records)), reply: t.reply(min(t.Length, wire.MaxDataLen)),
	}
	if need := len(t.Records) * wire.RecordResultLen; t.Length != 0 && len(c.reply.room) < need {
		return wire.BadField(wire.FieldLength, "the results need at least %d bytes; an allocation length of 0 asks for none", need)
	}
	if err := c.lockAll(); err != nil {
		return err
	}
	if err := t.store.View(t.find); err != nil {
		return err
	}
	defer func() {
		for _, w := range c.writes {
			w.Close()
		}
	}()
	if err := c.stage(); err != nil {
		return err
	}
	run := t.access
	if slices.ContainsFunc(t.Records, isChange) {
		run = t.transact
	}
	if err := run(c.run); err != nil {
		return err
	}
	for _, w := range c.writes {
		if err := w.Finish(); err != nil {
			return err
		}
	}
	if !t.KeepTimestamps {
		for _, object := range c.accessed {
			t.store.NoteDataAccess(object)
		}
	}
	return nil
}

func (c *recordsCommand) lockAll() error {
	claims := []store.Claim{c.claim(wire.LockToRead)}
	for i := range c.Records {
		op := &c.Records[i]
		if op.Object == 0 {
			op.Object = c.Object
		}
		if err := checkRecordOp(op, c.Partition); err != nil {
			err.Info, err.HasInfo = uint64(i), true
			return err
		}
		claim := store.Claim{Key: key(c.Partition, op.Object), Exclusive: isChange(*op)}
		if op.Level >= wire.OfObjects {
			claim.Key.ID = 0
		}
		claims = append(claims, claim)
	}
	return c.lock(claims...)
}

func checkRecordOp(op *wire.RecordOp, partition wire.ID) *wire.Error {
	highestCondition, highestLevel := wire.Unconditional, wire.OfRecords
	switch op.Code {
	case wire.WriteRecords:
		highestCondition = wire.NextVersion
	case wire.ReadRecords:
		highestCondition = wire.UntilNotOlder
	case wire.ResetRecords:
		highestCondition, highestLevel = wire.UntilNotOlder, wire.OfObjects
	case wire.ProbeRecords:
		highestLevel = wire.OfPartitions
	case wire.CheckRecords:
	default:
		return wire.BadList("there is no operation %d on records", op.Code)
	}
	switch _, fits := op.Last(); {
	case op.Condition > highestCondition || op.Level > highestLevel:
		return wire.BadList("operation %d on records takes no condition %d or no level %d", op.Code, op.Condition, op.Level)
	case !fits:
		return wire.BadList("a range of %d from %d runs past the highest key", op.Count, op.First)
	case op.Code != wire.WriteRecords && len(op.Data) > 0:
		return wire.BadList("only a write of records has data")
	case op.Code == wire.WriteRecords && (op.Count == 0 || uint64(len(op.Data))%op.Count != 0):
		return wire.BadList("%d bytes cannot be divided equally among %d records", len(op.Data), op.Count)
	case op.Code == wire.WriteRecords && uint64(len(op.Data))/op.Count > maxRecordLen:
		return wire.BadList("a record holds up to %d bytes", maxRecordLen)
	case op.Level < wire.OfPartitions && partition == 0:
		return wire.BadField(wire.FieldPartition, "only a probe of partitions works without a partition")
	case op.Level < wire.OfObjects && op.Object == 0:
		return wire.BadField(wire.FieldObject, "an operation names no object, and neither does the CDB")
	}
	return nil
}

// maxRecordLen leaves room to read a record back beside other results.
const maxRecordLen = 32 << 20

// stage finds the objects, and writes the data where nothing points to it yet.
func (c *recordsCommand) stage() (err error) {
	for i, op := range c.Records {
		if op.Level >= wire.OfObjects {
			continue
		}
		if c.objects[op.Object] == nil {
			if c.objects[op.Object], err = c.inputObject(c.Partition, op.Object); err != nil {
				return err
			}
		}
		if len(op.Data) == 0 {
			continue
		}
		if c.writes[op.Object] == nil {
			c.isChanging, c.writes[op.Object] = true, c.store.NewRecordsWrite(c.objects[op.Object])
		}
		if c.stashed[i], err = c.writes[op.Object].Stash(op.Data); err != nil {
			return err
		}
	}
	return nil
}

func (c *recordsCommand) run(tx *store.Tx) error {
	c.subject = c.objects[c.Object]
	if c.subject == nil {
		if err := c.find(tx); err != nil {
			return err
		}
		if c.subject.Kind == attrdb.UserObject {
			c.objects[c.Object] = c.subject
		}
	}
	for _, w := range c.writes {
		if err := tx.Write(w); err != nil {
			return err
		}
	}
	for i := range c.Records {
		if err := c.runOne(tx, i); err != nil {
			return err
		}
	}
	c.send(c.reply, min(c.Length, uint64(len(c.reply.room))))
	return c.setThenGet(tx)
}

func (c *recordsCommand) runOne(tx *store.Tx, i int) error {
	op := &recordOp{recordsCommand: c, tx: tx, index: i, op: &c.Records[i], start: c.reply.len}
	op.last, _ = op.op.Last()
	op.result.Code = op.op.Code
	c.reply.len += wire.RecordResultLen
	if err := op.run(); err != nil {
		return err
	}
	copy(c.reply.room[min(op.start, len(c.reply.room)):], op.result.AppendHeader(nil, op.entries))
	return c.ctx.Err()
}
