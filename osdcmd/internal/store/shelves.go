package store

import (
	"context"
	"errors"
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// A command on a whole partition does its long work on a loose shelf, which nobody can see, and takes
// effect in one short transaction; see [attrdb.Shelf]. What a crash leaves of that work is cleared away.

// rowsClearedAtOnce is how much of a removed partition goes in the removing transaction itself.
const rowsClearedAtOnce = 1024

// Copy is a partition's rows on a loose shelf. They share their data with the partition.
type Copy struct {
	s     *Store
	shelf attrdb.LooseShelf
	// firstPrivate is above every blob that the rows can point to.
	firstPrivate extent.Blob
}

// CopyPartition copies a partition in steps. The caller keeps it steady, has made its data durable,
// and must close the copy, whether or not [Tx.Refill] has used it.
func (s *Store) CopyPartition(ctx context.Context, id attrdb.ID) (*Copy, error) {
	c := &Copy{s: s}
	var walk *attrdb.ShelfWalk
	err := s.Update(func(tx *Tx) (err error) {
		source, err := tx.Object(Key{Partition: id})
		if err != nil {
			return err
		}
		// From now on the partition may not overwrite any blob that exists.
		tx.touch(source)
		source.FirstPrivate = s.newBlobs.upcoming()
		s.cache.dropPartition(id)
		c.firstPrivate, walk = source.FirstPrivate, s.db.WalkPartition(id)
		c.shelf, err = s.db.NewLooseShelf()
		s.filling = append(s.filling, c)
		return err
	})
	if err == nil {
		err = s.Repeat(ctx, walk.Done, func() error { return s.Update(func(tx *Tx) error { return c.step(tx, walk) }) })
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Copy) step(tx *Tx, walk *attrdb.ShelfWalk) error {
	places, err := walk.Copy(c.s.db, c.shelf.Shelf, rowsPerStep)
	if err != nil || len(places) == 0 {
		return err
	}
	bytes := extent.Total(places)
	c.shelf.Held += bytes
	c.s.state.used += bytes
	return errors.Join(tx.share(int64(bytes)), c.s.db.SetLooseShelf(c.shelf))
}

// Close lets the collector have the copy, unless it has become a partition.
// A small one goes at once, so that a refused command leaves no data counted as used.
func (c *Copy) Close() {
	s := c.s
	_ = s.Reclaim(func(tx *Tx) error { // or else the collector tries, and reports why it fails
		shelves, err := s.db.LooseShelves()
		i := slices.IndexFunc(shelves, func(loose attrdb.LooseShelf) bool { return loose.Shelf == c.shelf.Shelf })
		if i < 0 {
			return err
		}
		return tx.clearSome(&shelves[i], attrdb.WalkShelf(c.shelf.Shelf), rowsClearedAtOnce)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.filling = slices.DeleteFunc(s.filling, func(other *Copy) bool { return other == c })
	s.upkeep.collector.wake()
}

// shelve makes a copy the rows of a partition that has none.
func (tx *Tx) shelve(partition *Object, c *Copy) error {
	db := tx.s.db
	tx.s.state.used -= c.shelf.Held
	partition.FirstPrivate = c.firstPrivate
	return errors.Join(db.DropLooseShelf(c.shelf.Shelf), db.Shelve(partition.Partition, c.shelf.Shelf))
}

// unshelve makes every row of a partition vanish, its own too. What is cached of it stays, for the caller to store or drop.
func (tx *Tx) unshelve(partition *Object) error {
	s := tx.s
	tx.forgetCached(partition.Partition)
	shelf, err := s.db.Unshelve(partition.Partition)
	if err != nil {
		return err
	}
	// How much of its data others share shows only as its rows go, so until then it counts as used.
	loose := attrdb.LooseShelf{Shelf: shelf}
	if s.state.device.Shared > 0 {
		loose.Held = partition.Used
		s.state.used += loose.Held
	}
	err = tx.clearSome(&loose, attrdb.WalkShelf(shelf), rowsClearedAtOnce)
	tx.savedUsed += loose.Held // so that a full device does not take this for growth
	return err
}

// clearSome deletes some rows of a loose shelf, and forgets the shelf once it is empty.
func (tx *Tx) clearSome(shelf *attrdb.LooseShelf, walk *attrdb.ShelfWalk, rows int) error {
	s := tx.s
	places, err := walk.Delete(s.db, rows)
	if err != nil {
		return err
	}
	freed := min(shelf.Held, extent.Total(places))
	if walk.Done() {
		freed = shelf.Held
	}
	shelf.Held -= freed
	s.state.used -= freed
	if err := tx.releaseBelow(math.MaxInt64, places); err != nil {
		return err
	}
	if walk.Done() {
		return s.db.DropLooseShelf(shelf.Shelf)
	}
	return s.db.SetLooseShelf(*shelf)
}

// clearShelves deletes the rows of removed partitions and of abandoned copies, and frees their data as it goes.
func (s *Store) clearShelves(ctx context.Context) error {
	const stepsPerCollection = 64
	walks := map[attrdb.Shelf]*attrdb.ShelfWalk{}
	for done := false; !done; {
		steps := 0
		err := s.Repeat(ctx, func() bool { return done || steps == stepsPerCollection }, func() error {
			steps++
			return s.Reclaim(func(tx *Tx) (err error) {
				done, err = tx.clearNextShelf(walks)
				return err
			})
		})
		if err := errors.Join(err, s.collectGarbage(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// clearNextShelf does one step, and reports whether there was none to do.
func (tx *Tx) clearNextShelf(walks map[attrdb.Shelf]*attrdb.ShelfWalk) (done bool, err error) {
	shelves, err := tx.s.db.LooseShelves()
	if err != nil {
		return false, err
	}
	for _, shelf := range shelves {
		if slices.ContainsFunc(tx.s.filling, func(c *Copy) bool { return c.shelf.Shelf == shelf.Shelf }) {
			continue
		}
		if walks[shelf.Shelf] == nil {
			walks[shelf.Shelf] = attrdb.WalkShelf(shelf.Shelf)
		}
		return false, tx.clearSome(&shelf, walks[shelf.Shelf], rowsPerStep)
	}
	return true, nil
}
