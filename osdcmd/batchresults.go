package osdcmd

import (
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// batchResults is the reply of a batch, as far as it has got.
type batchResults struct {
	// room is empty if the client wants no reply. Its first len bytes are the headers and the bodies so far.
	room    []byte
	len     int
	results []batchResult
}

type batchResult struct {
	wire.BatchResult
	attrsLen int
	// read is what a read returns. A batch that changes nothing fills it last, outside the store's mutex.
	read store.Reading
}

func (c *batchCommand) startResults() error {
	limit := uint64(wire.MaxBatchLen)
	if c.changes {
		limit = wire.MaxChangingBatchReplyLen
	}
	c.results = batchResults{room: c.reply(min(c.Length, limit)).room, results: make([]batchResult, 0, len(c.Batch))}
	if c.Length == 0 {
		return nil
	}
	c.results.len = len(c.Batch) * wire.BatchResultLen
	if c.results.len > len(c.results.room) {
		return wire.BadField(wire.FieldLength, "the results need at least %d bytes; an allocation length of 0 asks for none", c.results.len)
	}
	return nil
}

// add starts the result of the next operation.
func (b *batchResults) add(found batchTarget, status wire.BatchStatus) *batchResult {
	result := wire.BatchResult{Status: status, Ambiguous: found.isAmbiguous}
	if o := found.object; o != nil {
		result.Object, result.Length, result.Versioned = wire.ID(o.ID), o.Length, o.IsVersioned()
	}
	b.results = append(b.results, batchResult{BatchResult: result})
	return &b.results[len(b.results)-1]
}

// answer adds the result of an operation that was not skipped.
func (c *batchCommand) answer(tx *store.Tx, op *wire.BatchOp, found batchTarget, status wire.BatchStatus) error {
	o, result := found.object, c.results.add(found, status)
	if c.Length == 0 {
		return nil
	}
	c.step = wire.StepGet
	attrs, err := view{task: c.task, tx: tx, o: o}.getAll(nil, op.Get)
	if err != nil {
		return err
	}
	attrsLen, dataLen := wire.AttrsLen(attrs), lengthToRead(op, o.Length)
	free := c.results.room[c.results.len:]
	bodyLen := (uint64(attrsLen) + dataLen + 7) &^ 7
	if bodyLen > uint64(len(free)) {
		result.Status = wire.BatchNoRoom
		return nil
	}
	c.results.len += int(bodyLen)
	result.attrsLen = len(wire.AppendAttrs(free[:0], attrs))
	data := free[attrsLen:bodyLen]
	clear(data[dataLen:])
	if dataLen == 0 {
		return nil
	}
	result.read = store.Reading{Extents: o.Extents(), Offset: op.Offset, Into: data[:dataLen]}
	if !c.changes {
		return nil
	}
	// The next operation may change the bytes, and damage must still be able to refuse the batch.
	c.step = wire.StepCommand
	return tx.Read(o.Extents(), result.read.Into, op.Offset)
}

func lengthToRead(op *wire.BatchOp, objectLen uint64) uint64 {
	if op.Code != wire.BatchRead {
		return 0
	}
	rest := objectLen - min(op.Offset, objectLen)
	if op.Length == 0 {
		return rest
	}
	return min(rest, op.Length)
}

// finishResults completes the reply once the batch has taken effect.
func (c *batchCommand) finishResults() {
	if c.Length == 0 {
		return
	}
	if !c.changes {
		c.readData()
	}
	headers, now := c.results.room[:0], c.store.Now()
	for i := range c.results.results {
		op, result := &c.Batch[i], &c.results.results[i]
		headers = result.AppendHeader(headers, result.attrsLen, len(result.read.Into))
		o := c.objects.ofOps[i].object
		if isAnswered := result.Status <= wire.BatchCreated; isAnswered && !c.KeepTimestamps && c.objects.byID[o.ID] == o {
			c.store.NoteAccess(o.Key, now, len(op.Get) > 0, op.Code == wire.BatchRead)
		}
	}
}

func (c *batchCommand) readData() {
	readings := make([]store.Reading, len(c.results.results))
	for i := range readings {
		readings[i] = c.results.results[i].read
	}
	c.store.ReadMany(readings)
	for i, r := range readings {
		if result := &c.results.results[i]; r.Err != nil {
			c.device.log.Error("command failed on the disk", "command", c.Action, "partition", c.Partition, "object", result.Object, "err", r.Err)
			result.Status = wire.BatchDamaged
			clear(r.Into)
		}
	}
}
