package osdcmd

import (
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// batchObjects is the objects of a batch, as its operations so far have left them.
type batchObjects struct {
	// byID has nil for an object that has been removed.
	byID map[attrdb.ID]*store.Object
	// holders has, for each name that an operation goes by, the objects that have had it during the batch.
	holders map[string][]attrdb.ID
	// renamed has the names that the batch has given or taken away.
	renamed map[attrdb.ID]string
	// ofOps has what each operation found.
	ofOps []batchTarget
}

// batchTarget is the object of an operation, or nil if it is missing.
type batchTarget struct {
	object      *store.Object
	isAmbiguous bool
}

func newBatchObjects(ops int) batchObjects {
	return batchObjects{
		byID: make(map[attrdb.ID]*store.Object, ops), holders: map[string][]attrdb.ID{},
		renamed: map[attrdb.ID]string{}, ofOps: make([]batchTarget, ops),
	}
}

// named finds the holder of a name, or with an ID other than 0 only that one.
func (b *batchObjects) named(name string, only attrdb.ID) (found batchTarget) {
	for _, id := range b.holders[name] {
		if only != 0 && id != only {
			continue
		}
		o := b.byID[id]
		if now, isRenamed := b.renamed[id]; o == nil || isRenamed && now != name {
			continue
		}
		found.isAmbiguous = found.object != nil
		if found.object == nil || id > found.object.ID {
			found.object = o
		}
	}
	return found
}

func (b *batchObjects) rename(id attrdb.ID, name string) {
	b.renamed[id] = name
	if holders, isWanted := b.holders[name]; isWanted && !slices.Contains(holders, id) {
		b.holders[name] = append(holders, id)
	}
}

func (b *batchObjects) remove(o *store.Object) {
	b.byID[o.ID] = nil
	b.rename(o.ID, "")
}

// target finds the object of an operation.
func (c *batchCommand) target(tx *store.Tx, op *wire.BatchOp) (found batchTarget, err error) {
	switch {
	case op.By == wire.ByName:
		found = c.objects.named(op.Name, attrdb.ID(op.Object))
	case op.By == wire.ByResult:
		if earlier := c.objects.ofOps[op.Result]; earlier.object != nil && c.objects.byID[earlier.object.ID] == earlier.object {
			found = earlier
		}
	case op.Object != 0:
		found.object, err = c.withID(tx, op.Object)
	}
	return found, err
}

// withID returns a user object, or nil if nothing has the ID.
func (c *batchCommand) withID(tx *store.Tx, id wire.ID) (*store.Object, error) {
	if o, known := c.objects.byID[attrdb.ID(id)]; known {
		return o, nil
	}
	_, err := tx.Object(key(c.Partition, id))
	if errors.Is(err, store.ErrNoObject) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return nil, wire.BadField(wire.FieldObject, "%v is a collection, which %v does not take", id, c.Action)
}

func (c *batchCommand) runOne(tx *store.Tx, i int) error {
	op := &c.Batch[i]
	if onlyRemoves := op.Code == wire.BatchRemove && len(op.Set)+len(op.Get) == 0; !onlyRemoves {
		if err := c.flushRemovals(tx); err != nil {
			return err
		}
	}
	found, err := c.target(tx, op)
	if err != nil {
		return err
	}
	status, err := applyCondition(op, found)
	if err == nil && status == wire.BatchCreated {
		found.object, err = c.create(tx, op)
	}
	if err != nil {
		return err
	}
	c.objects.ofOps[i] = found
	if status == wire.BatchSkipped {
		c.results.add(found, status)
		return nil
	}
	if err := c.changeData(tx, found.object, i); err != nil {
		return err
	}
	if err := c.set(tx, found.object, op.Set); err != nil {
		return err
	}
	if err := c.answer(tx, op, found, status); err != nil {
		return err
	}
	if op.Code == wire.BatchRemove {
		c.objects.remove(found.object)
		c.removals = append(c.removals, found.object)
	}
	return nil
}

// applyCondition says whether an operation is to be done, done on a new object, or skipped.
func applyCondition(op *wire.BatchOp, found batchTarget) (wire.BatchStatus, error) {
	exists, wantsMissing := found.object != nil, op.Code == wire.BatchCreate || op.Condition == wire.MustBeMissing
	switch {
	case exists == wantsMissing && op.Condition == wire.OrSkip, !exists && op.Condition == wire.MustBeMissing:
		return wire.BatchSkipped, nil
	case exists && wantsMissing:
		return 0, wire.Refuse(scsi.Miscompare, scsi.MiscompareDuringVerify, "object %v exists", wire.ID(found.object.ID))
	case found.isAmbiguous && changesExisting(op):
		return 0, wire.BadList("several objects have the name of %v; give the ID of the one to change", wire.ID(found.object.ID))
	case exists:
		return wire.BatchDone, nil
	case wantsMissing || op.Condition == wire.OrCreate:
		return wire.BatchCreated, nil
	case op.By == wire.ByID:
		return 0, wire.BadField(wire.FieldObject, "%v: %v", store.ErrNoObject, op.Object)
	case op.By == wire.ByName:
		return 0, wire.BadField(wire.FieldObject, "no object has the name")
	}
	return 0, wire.BadField(wire.FieldObject, "operation %d has no object, or it has been removed", op.Result)
}

func changesExisting(op *wire.BatchOp) bool {
	return op.Code != wire.BatchFind && op.Code != wire.BatchRead || len(op.Set) > 0
}

func (c *batchCommand) create(tx *store.Tx, op *wire.BatchOp) (*store.Object, error) {
	o, at := store.NewUserObject(setsVersioned(op.Set)), c.key
	if op.By == wire.ByID {
		at.ID = attrdb.ID(op.Object)
	}
	if err := tx.Create(o, at); err != nil {
		return nil, err
	}
	c.objects.byID[o.ID] = o
	switch {
	case op.By == wire.ByName:
		c.objects.rename(o.ID, op.Name)
		return o, tx.NameNew(o, op.Name)
	case at.ID != 0:
		return o, tx.Done(o) // so that the device does not choose the same ID for a later one
	}
	return o, nil
}

func (c *batchCommand) changeData(tx *store.Tx, o *store.Object, i int) error {
	op := &c.Batch[i]
	replaces := op.Code == wire.BatchReplace || op.Code == wire.BatchMove
	if replaces && setsVersioned(op.Set) && !o.IsVersioned() {
		if err := tx.MakeVersioned(o); err != nil {
			return err
		}
	}
	switch op.Code {
	case wire.BatchCreate:
		return tx.PutParcel(o, c.parcels, i, 0)
	case wire.BatchWrite:
		return tx.PutParcel(o, c.parcels, i, op.Offset)
	case wire.BatchReplace:
		if err := tx.StartEmptyVersion(o); err != nil {
			return err
		}
		return tx.PutParcel(o, c.parcels, i, 0)
	case wire.BatchMove:
		return c.move(tx, o, op.Source)
	}
	return nil
}

func (c *batchCommand) move(tx *store.Tx, to *store.Object, from wire.ID) error {
	source, err := c.withID(tx, from)
	switch {
	case err != nil:
		return err
	case source == nil:
		return wire.BadField(wire.FieldObject, "%v: the source, %v", store.ErrNoObject, from)
	case source == to || source.IsVersioned():
		return wire.BadList("the source of a move is another object, and not a versioned one")
	}
	c.objects.remove(source)
	return tx.MoveData(to, source)
}

func (c *batchCommand) set(tx *store.Tx, o *store.Object, attrs []wire.Attr) error {
	for _, a := range attrs {
		if a.ID == wire.UserName {
			c.objects.rename(o.ID, string(a.Value))
		}
	}
	return c.setAttrs(tx, o, attrs)
}

func (c *batchCommand) flushRemovals(tx *store.Tx) error {
	removals := c.removals
	if len(removals) == 0 {
		return nil
	}
	c.removals = nil
	return tx.RemoveAll(removals)
}
