package osdcmd

import (
	"cmp"
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

func (t *task) format() error {
	return t.change(func(tx *store.Tx) (err error) {
		if err := t.checkMayFormat(tx); err != nil {
			return err
		}
		t.subject, err = tx.Format(t.Length)
		return err
	})
}

// lockNew checks the requested ID and locks it. One that the device chooses
// needs no lock, since nobody can use it before the transaction ends.
func (t *task) lockNew(others ...store.Claim) error {
	id, field := t.Object, wire.FieldObject
	if t.traits.Addresses == wire.Partition {
		id, field = t.Partition, wire.FieldPartition
	} else if t.Partition < wire.FirstID {
		return wire.BadField(wire.FieldPartition, "there is no partition %v: IDs start at %v", t.Partition, wire.FirstID)
	}
	if id != 0 && id < wire.FirstID {
		return wire.BadField(field, "%v is reserved: IDs start at %v, and 0 lets the device choose", id, wire.FirstID)
	}
	return t.lock(append(others, store.Claim{Key: t.key, Exclusive: t.key.ID != 0, Changes: true})...)
}

// add stores a new object, which becomes the subject.
func (t *task) add(tx *store.Tx, o *store.Object) error {
	t.subject = o
	return tx.Create(o, t.key)
}

func (t *task) createEmpty(o *store.Object) error {
	if err := t.lockNew(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error { return t.add(tx, o) })
}

func (t *task) createPartition() error {
	placement, err := t.takePlacement()
	if err != nil {
		return err
	}
	if err := t.lockNew(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error {
		if err := t.add(tx, store.NewContainer(attrdb.Partition)); err != nil {
			return err
		}
		return placement.place(tx, t.subject)
	})
}

func (t *task) createCollection() error {
	return t.createEmpty(store.NewContainer(attrdb.LinkedCollection))
}

func (t *task) create() error {
	if t.isPlainCreate() {
		return t.createPlain()
	}
	if t.CreateCount() == 1 {
		return t.createEmpty(t.newUserObject())
	}
	if t.Object != 0 {
		return wire.BadField(wire.FieldObject, "creating %d objects needs a requested ID of 0", t.CreateCount())
	}
	if err := t.lockNew(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) (err error) {
		var setUp func(*store.Object) error
		if len(t.Set) > 0 {
			setUp = func(o *store.Object) error { return errors.Join(t.ctx.Err(), t.setAttrs(tx, o, t.Set)) }
		}
		t.subject, err = tx.CreateMany(t.key.Partition, t.CreateCount(), t.createsVersioned(), setUp)
		return err
	})
}

// isPlainCreate reports whether the command makes one empty object, and at most asks which.
func (t *task) isPlainCreate() bool {
	needsDatabase := func(id wire.AttrID) bool { return id.Page != wire.CurrentCommandPage || computed[id] == nil }
	asksLittle := !slices.ContainsFunc(t.Get, needsDatabase) && (t.GetPage == 0 || t.GetPage == wire.CurrentCommandPage)
	return t.CreateCount() == 1 && t.Object == 0 && len(t.Set) == 0 && !t.KeepTimestamps && asksLittle
}

// createPlain needs neither locks nor the database if the last change was just such a command.
func (t *task) createPlain() error {
	t.isChanging = true
	done, err := t.store.CreateNext(t.key.Partition, func(tx *store.Tx, o *store.Object) error {
		t.subject = o
		defer func() { t.subject = nil }()
		return cmp.Or(t.checkAccess(), t.retrieve(tx))
	})
	if done || err != nil {
		return err
	}
	t.step, t.inLen = wire.StepCommand, 0
	if err := t.lockNew(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error {
		defer func() { tx.StartStreak(t.subject) }()
		return t.add(tx, store.NewUserObject(false))
	})
}

func (t *task) createTrackingCollection() error {
	if err := t.lockNew(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error {
		if t.Address == 0 {
			return t.add(tx, store.NewContainer(attrdb.TrackingCollection))
		}
		source, err := t.secondCollection(tx)
		if err != nil {
			return err
		}
		if err := t.add(tx, store.NewContainer(attrdb.TrackingCollection)); err != nil {
			return err
		}
		return tx.CopyMembers(t.ctx, t.subject, source)
	})
}

// secondCollection returns the collection in bytes 40-47.
func (t *task) secondCollection(tx *store.Tx) (*store.Object, error) {
	o, err := tx.Object(key(t.Partition, wire.ID(t.Address)))
	if errors.Is(err, store.ErrNoObject) || err == nil && !o.Kind.IsCollection() {
		return nil, wire.BadField(wire.FieldAddress, "there is no collection %v in partition %v", wire.ID(t.Address), t.Partition)
	}
	return o, err
}
