package osdcmd

import (
	"errors"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// setAttrs applies a set list to one object, in order.
func (t *task) setAttrs(tx *store.Tx, o *store.Object, attrs []wire.Attr) error {
	for _, a := range attrs {
		t.step = wire.StepSet
		if err := checkSet(kindOf(o), a); err != nil {
			return err
		}
		if err := t.setAttr(tx, o, a); err != nil {
			return t.blame(a.ID, err)
		}
	}
	return nil
}

// blame names, in the sense data, the attribute that passed a quota.
func (t *task) blame(id wire.AttrID, err error) error {
	if !errors.Is(err, store.ErrQuota) {
		return err
	}
	e := t.refusal(err)
	e.Attrs = []wire.AttrID{id}
	return e
}

// checkSet judges what can be known of an entry without the store.
func checkSet(kind wire.Kind, a wire.Attr) error {
	id, size := a.ID, len(a.Value)
	info, known := id.Info()
	switch {
	case id.IsWildcard():
		return wire.BadAttr(id, "FFFFFFFFh stands for several attributes, and cannot be set")
	case !id.Page.Suits(kind):
		return wrongKind(kind, id)
	case size > wire.MaxValueLen:
		return wire.BadAttr(id, "a value holds up to %d bytes, not %d", wire.MaxValueLen, size)
	case id.Page.IsApplication() && id.Number == 0 && size > wire.PageNameLen:
		return wire.BadAttr(id, "attribute 0 names its page in up to %d bytes, not %d", wire.PageNameLen, size)
	case id.Page.IsApplication(), id.Number != 0 && (id.Page == wire.NamedValuesPage || id.Page == wire.NamesPage || id.Page == wire.AccessPage):
		return nil
	case id.Page == wire.UserCollectionsPage && id.Number != 0 && id.Number <= wire.MaxCollectionSlot:
		info.Size = 8
	case !known || !info.Writable:
		return wire.BadAttr(id, "attribute %v is read-only or reserved", id)
	}
	hasWrongSize := info.Size != 0 && size != info.Size && (size != 0 || id == wire.UserLength)
	if hasWrongSize {
		return wire.BadAttr(id, "attribute %v takes %d bytes, not %d", id, info.Size, size)
	}
	return nil
}

func (t *task) setAttr(tx *store.Tx, o *store.Object, a wire.Attr) (err error) {
	switch {
	case a.ID == wire.UserLength:
		return tx.SetLength(o, wire.Uint(a.Value))
	case a.ID.Page == wire.UserCollectionsPage && len(a.Value) > 0:
		err = checkPointer(tx, o, a)
	case a.ID.Page == wire.UserVersionsPage:
		err = checkVersioning(o, a)
	case isQuota(a.ID):
		err = t.checkQuota(tx, o, a)
	case a.ID == wire.UserFileStat:
		a.Value = dateFileStat(a.Value, o)
	case a.ID.Page.IsPolicy():
		return t.setPolicy(tx, o, a)
	case a.ID.IsPlacement():
		return wire.BadAttr(a.ID, "placement is fixed when a partition is created, and a snapshot or clone has its source's; create another and copy the objects")
	case a.ID.Page == wire.LockerPage:
		return t.setLocker(tx, o, a)
	case a.ID.Page == wire.NamesPage:
		if exchange, ok := wire.ParseNameExchange(a.Value); ok {
			return exchangeNames(tx, o, a.ID, exchange)
		}
		err = checkDefinition(tx, o, a)
	}
	if err != nil {
		return err
	}
	return tx.SetAttr(o, a)
}

// dateFileStat ties a value to the object's present data.
func dateFileStat(value []byte, o *store.Object) []byte {
	stat, isDefined := wire.ParseFileStat(value)
	if !isDefined {
		return nil
	}
	stat.Modified = uint64(o.Modified)
	return stat.Value()
}

func checkPointer(tx *store.Tx, o *store.Object, a wire.Attr) error {
	id := wire.ID(wire.Uint(a.Value))
	collection, err := tx.Object(key(wire.ID(o.Partition), id))
	if errors.Is(err, store.ErrNoObject) || err == nil && collection.Kind != attrdb.LinkedCollection {
		return wire.BadAttr(a.ID, "%v is not a linked collection of this partition", id)
	}
	return err
}

// checkDefinition keeps a number's name, but for an exchange, and its type for as long as
// objects have values of it. That is what lets racing clients agree.
func checkDefinition(tx *store.Tx, partition *store.Object, a wire.Attr) error {
	next, err := wire.ParseDefinition(a.Value)
	if err != nil {
		return wire.BadAttr(a.ID, "%v", err)
	}
	value, err := tx.Attr(partition, a.ID)
	if err != nil || value == nil {
		return err
	}
	old, err := wire.ParseDefinition(value)
	switch {
	case err != nil:
		return err
	case old.Name != next.Name:
		return wire.BadAttr(a.ID, "number %d already has another name", a.ID.Number)
	case old.Type == next.Type, old.Type == wire.Integer && next.Type == wire.Float:
		return nil
	}
	used, err := tx.IsUsed(partition, wire.AttrID{Page: wire.NamedValuesPage, Number: a.ID.Number})
	if used {
		return wire.BadAttr(a.ID, "objects have %v values of this attribute, so it cannot become %v", old.Type, next.Type)
	}
	return err
}
