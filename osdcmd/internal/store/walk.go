package store

import (
	"context"
	"slices"

	"osdtarget/attrdb"
)

// Walk goes through a set in ID order. Each step may be in another transaction.
type Walk struct {
	Set attrdb.Set
	// From is the lowest ID of the next step.
	From attrdb.ID
	// Skip, if set, leaves IDs out.
	Skip func(attrdb.ID) bool

	ids  []attrdb.ID
	done bool
}

// Done reports whether the walk has reached its end.
func (w *Walk) Done() bool { return w.done }

// Step returns up to limit more IDs, which are valid until the next step.
func (w *Walk) Step(tx *Tx, limit int) (ids []attrdb.ID, err error) {
	if w.ids, err = tx.s.db.IDs(w.ids[:0], w.Set, w.From, limit); err != nil {
		return nil, err
	}
	if len(w.ids) > 0 {
		w.From = w.ids[len(w.ids)-1] + 1
	}
	w.done = len(w.ids) < limit || w.From == 0 // the highest ID has no successor
	if w.Skip != nil {
		w.ids = slices.DeleteFunc(w.ids, w.Skip)
	}
	return w.ids, nil
}

// Count counts the rest of the walk, or as much of it as one step should.
func (w *Walk) Count(tx *Tx) (count uint64, err error) {
	if w.Skip != nil {
		ids, err := w.Step(tx, indexStep)
		return uint64(len(ids)), err
	}
	count, w.From, err = tx.s.db.Count(w.Set, w.From, indexStep)
	w.done = w.From == 0
	return count, err
}

// Steps calls step in one view after another until done reports true, so that
// other commands run in between.
func (s *Store) Steps(ctx context.Context, done func() bool, step func(*Tx) error) error {
	for !done() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.View(step); err != nil {
			return err
		}
	}
	return nil
}
