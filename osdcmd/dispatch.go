package osdcmd

import (
	"slices"

	"osdtarget/internal/schedule/qos"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// dispatch checks a command against its traits, takes its locks and runs its handler.
func (t *task) dispatch() (err error) {
	handler := t.device.handlerOf(t.Action)
	if t.Active != nil {
		handler = t.activeHandler()
	}
	if handler == nil {
		return wire.BadField(wire.FieldAction, "%v is not supported", t.Action)
	}
	t.traits = t.Traits()
	if err := t.checkOptions(); err != nil {
		return err
	}
	t.key, t.step = t.addressedKey(), wire.StepCommand
	if err := t.checkAccess(); err != nil {
		return err
	}
	if err := t.authorize(); err != nil {
		return err
	}
	t.turn, err = t.device.scheduler.Wait(t.ctx, t.store.Lockers().Reservations, qos.Class(t.key.Partition))
	if err != nil {
		return err
	}
	if t.traits.Locks == wire.LockInHandler {
		err = t.checkObjects()
	} else {
		err = t.lock(t.claim(t.traits.Locks))
	}
	if err != nil {
		return err
	}
	return handler(t)
}

func (t *task) checkOptions() error {
	field := t.traits.Options
	if value := t.Options & field.Mask; value > field.Max {
		return wire.BadField(wire.FieldOptions, "%s %d is not supported", field.Name, value)
	}
	// Every method that is not reserved gets strict isolation.
	const reservedMethods = 1<<3 | 1<<6 | 1<<7
	isReserved := reservedMethods>>t.Isolation&1 != 0
	if isReserved && !field.MayBeInIsolation {
		return wire.BadField(wire.FieldIsolation, "isolation method %d is reserved", t.Isolation)
	}
	return nil
}

// addressedKey returns the CDB's object. An ID that the command has no use for is a reserved field.
func (t *task) addressedKey() store.Key {
	switch kinds := t.traits.Addresses; {
	case kinds == wire.Root:
		return store.Key{}
	case kinds&(wire.Collection|wire.UserObject) == 0:
		return key(t.Partition, 0)
	}
	return key(t.Partition, t.Object)
}

// claim returns the lock that goes with the addressed object.
func (t *task) claim(how wire.Locking) store.Claim {
	isContainer, setsAttrs := t.key.ID == 0, len(t.Set) > 0
	switch {
	case how == wire.LockToWriteMembers, how == wire.LockToReadMembers && setsAttrs:
		return store.Claim{Key: key(t.Partition, 0), Exclusive: !isContainer && t.Partition != 0, Changes: true}
	case how == wire.LockToWrite, how == wire.LockToRemove:
		// A bad address must not lock the partition or root that it happens to name.
		isAddressed := !isContainer || t.traits.Addresses == kindAt(t.key)
		return store.Claim{Key: t.key, Exclusive: isAddressed, Changes: true, EvenUnfinished: how == wire.LockToRemove}
	}
	// The attributes of the root and of partitions change in transactions alone.
	return store.Claim{Key: t.key, Exclusive: setsAttrs && !isContainer, Changes: setsAttrs || how == wire.LockToAdd}
}

func (t *task) lock(claims ...store.Claim) error {
	if err := t.store.Lock(t.ctx, &t.locks, claims...); err != nil {
		return err
	}
	return t.checkObjects()
}

// freesSpace reports whether the command must work on a full disk.
func (t *task) freesSpace() bool {
	if t.traits.Frees != wire.FreesUnlessItAdds {
		return t.traits.Frees == wire.FreesAlways
	}
	writesRecords := func(op wire.RecordOp) bool { return op.Code == wire.WriteRecords }
	adds := slices.ContainsFunc(t.Set, addsValue) || slices.ContainsFunc(t.Records, writesRecords) || slices.ContainsFunc(t.Batch, takesSpace)
	return !adds
}

// changesPartition reports whether a transaction of the command would change what is in the CDB's partition.
func (t *task) changesPartition() bool { return !t.traits.KeepsContents && t.key.Partition != 0 }
