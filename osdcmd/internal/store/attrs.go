package store

import (
	"bytes"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

func dbAttr(id wire.AttrID) attrdb.AttrID {
	return attrdb.AttrID{Page: uint32(id.Page), Number: id.Number}
}

// countsAsUsed reports whether the values on a page count toward used capacity.
func countsAsUsed(page wire.Page) bool { return page.IsApplication() || page == wire.NamedValuesPage }

// Attr returns a stored attribute, or nil.
func (tx *Tx) Attr(o *Object, id wire.AttrID) ([]byte, error) { return tx.AttrAt(o.Key, id) }

// AttrAt is Attr for an object that has not been looked up, and may not exist.
func (tx *Tx) AttrAt(key Key, id wire.AttrID) ([]byte, error) { return tx.s.db.Attr(key, dbAttr(id)) }

// Attrs calls visit for the stored attributes of a page, or of [wire.AllPages], in order.
// The value is valid only during the call, and visit must not use the transaction.
func (tx *Tx) Attrs(o *Object, page wire.Page, visit func(wire.Attr) error) error {
	first := page
	if page == wire.AllPages {
		first = 0
	}
	return tx.s.db.Attrs(o.Key, uint32(first), uint32(page), func(id attrdb.AttrID, value []byte) error {
		return visit(wire.Attr{ID: wire.AttrID{Page: wire.Page(id.Page), Number: id.Number}, Value: value})
	})
}

// Pages lists the pages on which o has attributes stored.
func (tx *Tx) Pages(o *Object) ([]wire.Page, error) {
	numbers, err := tx.s.db.Pages(o.Key)
	pages := make([]wire.Page, len(numbers))
	for i, number := range numbers {
		pages[i] = wire.Page(number)
	}
	return pages, err
}

// IsUsed reports whether any object of a partition has an attribute stored.
func (tx *Tx) IsUsed(partition *Object, id wire.AttrID) (bool, error) {
	return tx.s.db.IsUsed(partition.Partition, dbAttr(id))
}

// Column calls visit for each object within a run of IDs that has an attribute stored, in order.
// The value is valid only during the call, and visit must not use the transaction.
func (tx *Tx) Column(partition attrdb.ID, id wire.AttrID, within attrdb.Run, visit func(attrdb.ID, []byte)) error {
	return tx.s.db.Column(partition, dbAttr(id), within, visit)
}

// SetAttr stores an attribute, or undefines it if the value is empty.
func (tx *Tx) SetAttr(o *Object, a wire.Attr) error {
	tx.touch(o)
	tx.stamp(&o.AttrsModified)
	old, err := tx.Attr(o, a.ID)
	if err != nil || bytes.Equal(old, a.Value) {
		return err
	}
	if len(old) != len(a.Value) {
		tx.s.state.sizes++
	}
	if err := tx.s.db.SetAttr(o.Key, dbAttr(a.ID), a.Value); err != nil {
		return err
	}
	switch page := a.ID.Page; {
	case countsAsUsed(page):
		return tx.charge(o, int64(len(a.Value)-len(old)))
	case page == wire.UserCollectionsPage:
		return tx.relink(o, old, a.Value)
	case page == wire.LockerPage:
		tx.lockersChanged = true
		if a.ID == wire.PartitionUsers {
			return tx.guardSnapshots(o.Key, a)
		}
	case page == wire.UserPolicyPage:
		o.forgetTag()
	case page == wire.PartitionPolicyPage, page == wire.RootPolicyPage:
		tx.policyChanged = true
		if a.ID == wire.PartitionSecurity {
			return tx.guardSnapshots(o.Key, a)
		}
	case a.ID == wire.UserKeptVersions:
		return tx.trimToLimit(o)
	case uint32(page) == quotasPage(o):
		o.quotas = nil
	}
	return nil
}

// SetDeviceAttr stores an attribute that the device keeps for itself, with no effect on timestamps or quotas.
func (tx *Tx) SetDeviceAttr(key Key, a wire.Attr) error {
	tx.s.state.sizes++
	tx.lockersChanged = tx.lockersChanged || a.ID.Page == wire.LockerPage
	return tx.s.db.SetAttr(key, dbAttr(a.ID), a.Value)
}
