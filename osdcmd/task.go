package osdcmd

import (
	"context"
	"errors"

	"osdtarget/attrdb"
	"osdtarget/internal/schedule/qos"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// task is one command on its way through the device.
type task struct {
	wire.Request
	ctx    context.Context
	device *Device
	store  *store.Store
	user   string
	turn   qos.Turn
	locks  store.Locks
	step   wire.Steps // the part that is running, for the sense data

	// policy is that of when the command came. signature is nil under NOSEC, and grants if nothing needs checking.
	policy    *store.Policy
	token     []byte
	signature *signature
	grants    []grant

	traits wire.Traits
	key    store.Key
	// subject is the object that the command's get and set lists are about.
	subject *store.Object

	command    *scsi.Command
	in         []byte
	inLen      int
	inOverflow int
	// sentAttrs is where in Data-In the retrieved attributes are, if there are any, and ownDataLen how much came before.
	sentAttrs  wire.Range
	ownDataLen int

	// isChanging is set once the command writes or syncs, to name an I/O error rightly.
	isChanging bool
	// What the Current Command page tells.
	newFunction    wire.ID
	currentAddress uint64
	stderr         []byte
	oneRange       [1]wire.Range // saves READ and WRITE an allocation
	written        *store.Write  // what FUA must sync
	// warning is sense data that goes out with a command that took effect.
	warning *wire.Error
	// rest is what an IMMED_TR command does after it has returned.
	rest func()
}

func key(partition, id wire.ID) store.Key {
	return store.Key{Partition: attrdb.ID(partition), ID: attrdb.ID(id)}
}

func kindOf(o *store.Object) wire.Kind {
	if o.Kind.IsCollection() {
		return wire.Collection
	}
	return wire.Kind(o.Kind)
}

// kindAt returns the kind of a key with no object ID.
func kindAt(key store.Key) wire.Kind {
	if key.Partition == 0 {
		return wire.Root
	}
	return wire.Partition
}

func isMissing(err error) bool {
	return errors.Is(err, store.ErrNoObject) || errors.Is(err, store.ErrNoPartition)
}

func (t *task) run() error {
	defer func() { t.turn.End() }()
	err := t.runLocked()
	if err != nil || !t.FUA {
		return err
	}
	// The locks are gone by now, so that writers to one object can share a sync.
	t.isChanging = true
	if t.written != nil {
		if err := t.written.Sync(); err != nil {
			return err
		}
	}
	return t.store.SyncChanges()
}

func (t *task) runLocked() error {
	defer func() {
		if t.rest == nil {
			t.locks.Release()
		}
	}()
	if err := t.ctx.Err(); err != nil {
		return err
	}
	err := t.dispatch()
	if err != nil {
		t.fenceIfDamaged(err)
	}
	return err
}

// accept makes o the subject, if it is of a kind that the command addresses.
func (t *task) accept(o *store.Object, err error) error {
	switch {
	case err != nil:
		return err
	case t.isHidden(o.Partition):
		return store.NoPartition(o.Partition)
	case kindOf(o)&t.traits.Addresses != 0:
		t.subject = o
		return nil
	case o.Kind == attrdb.Root:
		return wire.BadField(wire.FieldPartition, "%v needs a partition ID other than 0", t.Action)
	case o.Kind == attrdb.Partition:
		return wire.BadField(wire.FieldObject, "%v needs an object ID other than 0", t.Action)
	}
	return wire.BadField(wire.FieldObject, "%v is a %v, which %v does not take", t.Object, kindOf(o), t.Action)
}

// find looks up the subject. A user object stays valid for as long as its lock is held.
func (t *task) find(tx *store.Tx) error {
	if t.subject != nil && t.subject.Kind == attrdb.UserObject {
		return nil
	}
	return t.accept(tx.Object(t.key))
}

// findData looks up the subject, ready for its data to be read or written.
func (t *task) findData() error { return t.accept(t.store.Data(t.key)) }

func (t *task) hasAttrs() bool { return len(t.Set) > 0 || t.wantsAttrs() }

func (t *task) wantsAttrs() bool { return t.Get != nil || t.GetPage != 0 }

// transact runs body in a transaction.
func (t *task) transact(body func(*store.Tx) error) error {
	t.isChanging = true
	update := t.store.Update
	if t.freesSpace() {
		update = t.store.Reclaim
	}
	return update(t.guarded(body))
}

// guarded adds to a transaction's body the checks that every command needs.
func (t *task) guarded(body func(*store.Tx) error) func(*store.Tx) error {
	return func(tx *store.Tx) error {
		if err := t.checkAccess(); err != nil {
			return err
		}
		tx.KeepTimes = t.KeepTimestamps
		if !t.changesPartition() {
			return body(tx)
		}
		if !t.locks.MayChange(t.key.Partition) {
			panic("a command changes a partition without having passed its gate")
		}
		if err := checkWritable(tx, t.key.Partition); err != nil {
			return err
		}
		return body(tx)
	}
}

func addsValue(a wire.Attr) bool { return len(a.Value) > 0 && a.ID != wire.UserLength }

// change makes a command's own change and then handles its attributes, all or nothing.
func (t *task) change(own func(*store.Tx) error) error {
	return t.transact(func(tx *store.Tx) error {
		if err := own(tx); err != nil {
			return err
		}
		return t.setThenGet(tx)
	})
}

// access runs body in a transaction if the command sets attributes, and in a view if not.
func (t *task) access(body func(*store.Tx) error) error {
	if len(t.Set) > 0 {
		return t.transact(body)
	}
	return t.store.View(body)
}

// observe handles the attributes of a command that has no change of its own to make.
func (t *task) observe() error {
	if t.subject != nil && !t.hasAttrs() {
		return nil
	}
	return t.access(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		return t.setThenGet(tx)
	})
}

func (t *task) setThenGet(tx *store.Tx) error {
	if err := t.setAttrs(tx, t.subject, t.Set); err != nil {
		return err
	}
	return t.retrieve(tx)
}

func (t *task) getAttributes() error {
	if answered, err := t.peekTracking(); answered {
		return err
	}
	if answered, err := t.getStored(); answered {
		return err
	}
	if err := t.lock(t.claim(wire.LockToRead)); err != nil {
		return err
	}
	return t.access(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		if err := t.retrieve(tx); err != nil {
			return err
		}
		return t.setAttrs(tx, t.subject, t.Set)
	})
}

// noteDataAccess updates the subject's data accessed time.
func (t *task) noteDataAccess() {
	if !t.KeepTimestamps {
		t.store.NoteDataAccess(t.key)
	}
}
