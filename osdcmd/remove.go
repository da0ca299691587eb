package osdcmd

import (
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func (t *task) remove() error { return t.removeSubject(true) }

func (t *task) removeContainer() error { return t.removeSubject(t.Options&wire.RemoveNonEmpty != 0) }

// removeSubject handles the attributes first, while there is still an object to have them.
func (t *task) removeSubject(force bool) error {
	return t.transact(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		o := t.subject
		if count := o.Members + o.Collections; count > 0 && !force {
			return wire.Refuse(scsi.IllegalRequest, scsi.ContainsUserObjects, "the %v is not empty: it holds %d objects", kindOf(o), count)
		}
		if err := t.setThenGet(tx); err != nil {
			return err
		}
		t.step, t.subject = wire.StepCommand, nil
		return tx.Remove(o)
	})
}
