package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
)

// Repair gets the store in fsys going again with all that can be saved, and reports what could not.
// It deletes nothing that a user stored, and closes fsys.
func Repair(ctx context.Context, fsys disk.FS, log *slog.Logger, opts CheckOptions, report func(Fault)) error {
	options := Options{Log: log, keepStrays: true}
	losses, err := rescue(fsys, options)
	if err != nil {
		return errors.Join(err, fsys.Close())
	}
	s, err := open(fsys, options)
	if err != nil {
		return err
	}
	c := &checker{Store: s, CheckOptions: opts, ctx: ctx, repair: true, report: report}
	err = each(losses, c.loss)
	if err == nil && len(losses) > 0 {
		// A blob that has lost its object counts as a stray only once its garbage is gone.
		err = errors.Join(s.Reclaim((*Tx).skipReservedIDs), s.collectGarbage(ctx))
	}
	if err == nil {
		err = c.run()
	}
	return errors.Join(err, s.Close())
}

func rescue(fsys disk.FS, options Options) (losses []attrdb.Loss, err error) {
	s := newStore(fsys, options) // only to judge proofs
	defer s.files.Close()
	err = attrdb.Rescue(fsys, s.dbOptions(), func(loss attrdb.Loss) { losses = append(losses, loss) })
	return losses, err
}

// loss reports what a rescue could not save, by the names of the objects where it can.
func (c *checker) loss(loss attrdb.Loss) error {
	text := "it has lost " + rowsOf(loss.Table)
	if loss.Extent == attrdb.RangeLost {
		text = "it may have lost " + rowsOf(loss.Table)
		c.report(Fault{Text: loss.Text})
	}
	return c.View(func(tx *Tx) error {
		keys, err := c.db.ObjectsOf(loss)
		for _, key := range keys {
			c.report(tx.fault(key, text, false))
		}
		if len(keys) == 0 && loss.Extent != attrdb.RangeLost {
			c.report(Fault{Text: loss.Text, Repaired: loss.Extent == attrdb.NothingLost})
		}
		return err
	})
}

// rowsOf says in a user's words what an object has in a table.
func rowsOf(table string) string {
	switch table {
	case "objects":
		return "its length, timestamps and versioning"
	case "attrs":
		return "attributes"
	case "extents":
		return "data, which now reads as zeros"
	case "history":
		return "data of old versions"
	}
	return fmt.Sprintf("some of its %s", table)
}

// skipReservedIDs keeps the IDs of objects that were lost from being chosen again.
func (tx *Tx) skipReservedIDs() error {
	st := &tx.s.state
	st.nextObject, st.nextPartition = st.nextObject+objectReservation, st.nextPartition+partitionReservation
	st.device.NextObject, st.device.NextPartition = st.nextObject, st.nextPartition
	return tx.setDevice(st.device)
}
