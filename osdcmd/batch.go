package osdcmd

import (
	"errors"
	"maps"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// batchCommand is the operations of one BATCH command, which take effect together or not at all.
type batchCommand struct {
	*task
	// changes is set if an operation may change anything, and needsLocks if one does that or reads data.
	changes, needsLocks bool
	// locked has the objects to lock, unless locksPartition is set.
	locked         map[attrdb.ID]bool
	locksPartition bool

	parcels *store.Parcels
	objects batchObjects
	results batchResults
	// removals are yet to reach the store, where those that follow each other go together.
	removals []*store.Object
}

// maxLockRounds is how often a batch finds its names in other hands before it locks the whole partition.
const maxLockRounds = 3

var errNotLocked = errors.New("an object of the batch is not locked")

func (t *task) batch() error {
	c := &batchCommand{task: t, locked: map[attrdb.ID]bool{}, parcels: t.store.NewParcels(t.key.Partition)}
	defer c.parcels.Close()
	data := make([][]byte, len(t.Batch))
	for i := range t.Batch {
		op := &t.Batch[i]
		if err := checkBatchOp(op, i); err != nil {
			return t.refusal(err).At(i)
		}
		c.note(op)
		data[i] = op.Data
	}
	if t.Partition == 0 {
		return wire.BadField(wire.FieldPartition, "%v needs a partition ID other than 0", t.Action)
	}
	if err := c.startResults(); err != nil {
		return err
	}
	t.isChanging = c.changes
	if err := c.parcels.Stage(data); err != nil {
		return err
	}
	err := errNotLocked
	for round := 0; errors.Is(err, errNotLocked); round++ {
		c.locksPartition = round == maxLockRounds
		err = c.lockAndRun()
	}
	if err == nil {
		c.finishResults()
	}
	return err
}

// note works out what an operation asks of the whole command.
func (c *batchCommand) note(op *wire.BatchOp) {
	c.changes = c.changes || op.Changes()
	c.needsLocks = c.needsLocks || c.changes || op.Code == wire.BatchRead
	if op.By == wire.ByID && op.Object != 0 {
		c.locked[attrdb.ID(op.Object)] = true
	}
	if op.Code == wire.BatchMove {
		c.locked[attrdb.ID(op.Source)] = true
	}
}

// checkBatchOp judges what can be known of an operation without the store.
func checkBatchOp(op *wire.BatchOp, index int) error {
	hasData := op.Code == wire.BatchCreate || op.Code == wire.BatchWrite || op.Code == wire.BatchReplace
	mayCreate := op.Code == wire.BatchCreate || op.Condition == wire.OrCreate
	choosesID := op.Code == wire.BatchCreate && op.Object == 0
	switch {
	case op.Code < wire.BatchFind || op.Code > wire.BatchRead:
		return wire.BadList("a batch has no %v", op.Code)
	case !takesCondition(op.Code, op.Condition):
		return wire.BadList("a %v takes no condition %d", op.Code, op.Condition)
	case len(op.Data) > 0 && !hasData:
		return wire.BadList("a %v has no data", op.Code)
	case op.By > wire.ByResult:
		return wire.BadList("an object is given by its ID (0), its name (1) or an earlier operation (2), not by %d", op.By)
	case (op.By == wire.ByName) != (op.Name != ""):
		return wire.BadList("an operation has a name if it finds its object by name, and only then")
	case op.By == wire.ByResult && (op.Result >= index || mayCreate):
		return wire.BadList("an operation can take the object of an earlier one only, and cannot create it")
	case op.By == wire.ByID && op.Object < wire.FirstID && !choosesID:
		return wire.BadField(wire.FieldObject, "there is no object %v: IDs start at %v", op.Object, wire.FirstID)
	case op.Code == wire.BatchMove && op.Source < wire.FirstID:
		return wire.BadField(wire.FieldObject, "there is no object %v: IDs start at %v", op.Source, wire.FirstID)
	case op.Code == wire.BatchWrite:
		if err := checkEnd(wire.Range{Offset: min(op.Offset, store.MaxObjectLen), Length: uint64(len(op.Data))}); err != nil {
			return err
		}
	}
	for _, a := range op.Set {
		if err := checkSet(wire.UserObject, a); err != nil {
			return err
		}
	}
	return checkGets(wire.UserObject, op.Get)
}

func takesCondition(code wire.BatchCode, condition wire.BatchCondition) bool {
	switch code {
	case wire.BatchFind:
		return condition <= wire.MustBeMissing
	case wire.BatchWrite, wire.BatchReplace, wire.BatchMove:
		return condition <= wire.OrCreate
	}
	return condition <= wire.OrSkip
}

// takesSpace reports whether an operation may need room on the disk.
func takesSpace(op wire.BatchOp) bool {
	onlyLooks := op.Code == wire.BatchFind && op.Condition != wire.OrCreate || op.Code == wire.BatchRead
	return !onlyLooks && op.Code != wire.BatchRemove || slices.ContainsFunc(op.Set, addsValue)
}

// lockAndRun fails with errNotLocked, and has changed nothing, if a name leads to an object that it has not locked.
func (c *batchCommand) lockAndRun() error {
	c.locks.Release()
	claims := []store.Claim{{Key: c.key, Exclusive: c.locksPartition, Changes: c.changes || len(c.Set) > 0}}
	if c.needsLocks && !c.locksPartition {
		for _, id := range slices.Sorted(maps.Keys(c.locked)) {
			claims = append(claims, store.Claim{Key: c.keyOf(id), Exclusive: c.changes})
		}
	}
	if err := c.lock(claims...); err != nil {
		return err
	}
	if !c.changes {
		return c.access(c.run)
	}
	if err := c.syncSources(); err != nil {
		return err
	}
	return c.transact(c.run)
}

func (c *batchCommand) keyOf(id attrdb.ID) store.Key {
	return store.Key{Partition: c.key.Partition, ID: id}
}

// syncSources makes the data that is to be moved durable. A source that is missing is refused in its turn.
func (c *batchCommand) syncSources() error {
	for i := range c.Batch {
		if c.Batch[i].Code != wire.BatchMove {
			continue
		}
		source, err := c.store.Data(key(c.Partition, c.Batch[i].Source))
		if err == nil {
			err = c.store.SyncObject(source)
		}
		if err != nil && !isMissing(err) {
			return err
		}
	}
	return nil
}

func (c *batchCommand) run(tx *store.Tx) error {
	if err := c.find(tx); err != nil {
		return err
	}
	if err := c.load(tx); err != nil {
		return err
	}
	for i := range c.Batch {
		c.step = wire.StepCommand
		if err := c.runOne(tx, i); err != nil {
			if errors.Is(err, c.ctx.Err()) {
				return err
			}
			return c.refusal(err).At(i)
		}
	}
	c.step = wire.StepCommand
	if err := c.flushRemovals(tx); err != nil {
		return err
	}
	if c.changes {
		if err := tx.SaveNew(); err != nil {
			return err
		}
	}
	c.inLen = c.results.len
	return c.setThenGet(tx)
}

// load looks up together all the objects that the operations give by ID or by name.
func (c *batchCommand) load(tx *store.Tx) error {
	c.objects = newBatchObjects(len(c.Batch))
	isLocked := true
	for i := range c.Batch {
		name := c.Batch[i].Name
		if _, known := c.objects.holders[name]; known || name == "" {
			continue
		}
		holders, err := tx.Named(c.key.Partition, wire.UserName, name)
		if err != nil {
			return err
		}
		c.objects.holders[name] = holders
		for _, id := range holders {
			isLocked, c.locked[id] = isLocked && c.locked[id], true
		}
	}
	if !isLocked && c.needsLocks && !c.locksPartition {
		return errNotLocked
	}
	return tx.Objects(c.key.Partition, slices.Sorted(maps.Keys(c.locked)), func(o *store.Object) { c.objects.byID[o.ID] = o })
}
