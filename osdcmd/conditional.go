package osdcmd

import (
	"bytes"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// conditionalSet is COMPARE AND SWAP ATTRIBUTE and CONDITIONAL SET ATTRIBUTES.
func (t *task) conditionalSet() error {
	return t.transact(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		if err := t.checkConditionalList(); err != nil {
			return err
		}
		v, compared := view{t, tx, t.subject}, t.Set[0]
		value, err := v.value(compared.ID)
		if err != nil {
			return err
		}
		former := wire.Attr{ID: compared.ID, Value: bytes.Clone(value)}
		if err := t.setAttrs(tx, t.subject, t.entriesToApply(bytes.Equal(former.Value, compared.Value))); err != nil {
			return err
		}
		t.step = wire.StepGet
		if err := checkGets(wire.UserObject, t.Get); err != nil {
			return err
		}
		attrs, err := v.getAll(nil, t.Get)
		if err != nil {
			return err
		}
		return t.sendAttrs(append([]wire.Attr{former}, attrs...))
	})
}

// checkConditionalList refuses a faulty set list whether or not the values will match.
func (t *task) checkConditionalList() error {
	switch {
	case t.Format != wire.FormatLists:
		return wire.BadField(wire.FieldOptions, "%v needs attribute format 3", t.Action)
	case len(t.Set) < 2:
		return wire.BadList("the set list of %v starts with the value to compare and the value to put", t.Action)
	case t.Set[0].ID != t.Set[1].ID:
		return wire.BadAttr(t.Set[1].ID, "the value to compare is of attribute %v, and the value to put of %v", t.Set[0].ID, t.Set[1].ID)
	}
	for _, a := range t.Set[1:] {
		if err := checkSet(wire.UserObject, a); err != nil {
			return err
		}
	}
	return nil
}

func (t *task) entriesToApply(matched bool) []wire.Attr {
	switch {
	case matched:
		return t.Set[1:]
	case t.Action == wire.CompareAndSwapAttribute:
		return t.Set[2:]
	}
	return nil
}
