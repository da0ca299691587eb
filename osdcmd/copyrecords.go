package osdcmd

import (
	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// copiedRecords is the records that a copy brings along. The zero value is none.
type copiedRecords struct {
	source store.Key
	bytes  uint64
	exist  bool
	staged *store.RecordsCopy
}

// planRecords finds the records of a sole, whole source. A range of
// bytes says nothing of keys, and the keys of several sources would collide.
func (t *task) planRecords(tx *store.Tx) (records copiedRecords, err error) {
	if len(t.Sources) > 1 || len(t.Sources[0].Ranges) > 0 {
		return records, nil
	}
	records.source = key(t.Sources[0].Partition, t.Sources[0].Object)
	records.bytes, records.exist, err = tx.RecordBytes(records.source)
	if err != nil || !records.exist {
		return records, err
	}
	return records, t.checkCopiedRecords()
}

// stage writes the records' bytes through w, which serves nothing else.
func (c *copiedRecords) stage(t *task, w *store.Write) error {
	if !c.exist {
		return nil
	}
	buffer := bufpool.Get(copyBufferLen)
	defer bufpool.Put(buffer)
	c.staged = store.NewRecordsCopy(c.source, w)
	return c.staged.Stage(t.ctx, buffer)
}

func (c *copiedRecords) put(tx *store.Tx, o *store.Object) error {
	if !c.exist {
		return nil
	}
	return tx.PutRecordsCopy(o, c.staged)
}

// checkCopiedRecords asks of the source's capability what reading its records would: a range that has no bounds.
func (t *task) checkCopiedRecords() error {
	if t.signature == nil {
		return nil
	}
	if t.grants[1].capability.CheckRange(wire.Range{Length: wire.NoEnd}) != nil {
		return wire.BadField(wire.FieldPermissions, "the source has records, and its capability covers only a range of bytes; copy that range instead")
	}
	return nil
}
