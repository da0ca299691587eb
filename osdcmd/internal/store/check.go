package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/extent"
	"osdtarget/internal/sqlite"
	"osdtarget/objstore"
	"osdtarget/osdcmd/wire"
)

// Fault is something wrong with a store.
type Fault struct {
	// Key is the object at fault. It is zero for the root, and for what belongs to no object.
	Key      Key
	Text     string
	Repaired bool
}

// Check reports the faults of a partition, or of the whole store if it is 0. The
// caller must hold that one's exclusive lock. Repair needs the store to itself.
func (s *Store) Check(ctx context.Context, partition attrdb.ID, repair bool, report func(Fault)) error {
	s.upkeep.collecting.Lock() // so that no file goes while they are being counted
	defer s.upkeep.collecting.Unlock()
	c := &checker{s, partition, repair, report}
	var steps []func() error
	if partition == 0 {
		steps = append(steps, c.pages)
	}
	for _, rule := range attrdb.Rules() {
		steps = append(steps, func() error { return c.rule(rule) })
	}
	steps = append(steps, c.lostData)
	if partition == 0 {
		steps = append(steps, c.sharedBytes, c.strayFiles)
	}
	err := each(steps, func(step func() error) error { return errors.Join(step(), ctx.Err()) })
	if errors.Is(err, sqlite.ErrCorrupt) {
		report(Fault{Text: fmt.Sprintf("%s: %v", attrdb.FileName, err)})
		return nil
	}
	return err
}

type checker struct {
	*Store
	partition attrdb.ID
	repair    bool
	report    func(Fault)
}

func (c *checker) pages() error {
	return c.View(func(*Tx) error {
		return c.db.CheckPages(func(text string) {
			c.repair = false // writing to a damaged database could lose more of it
			c.report(Fault{Text: attrdb.FileName + ": " + text})
		})
	})
}

func describe(key Key) string {
	switch {
	case key == Key{}:
		return "the root"
	case key.ID == 0:
		return fmt.Sprintf("partition %v", wire.ID(key.Partition))
	}
	return fmt.Sprintf("object %v in partition %v", wire.ID(key.ID), wire.ID(key.Partition))
}

func (c *checker) rule(rule attrdb.Rule) error {
	repairs, found := c.repair && rule.CanRepair(), false
	err := c.View(func(*Tx) error {
		return c.db.Check(rule, c.partition, func(key Key, text string) {
			found = true
			c.report(Fault{key, describe(key) + ": " + text, repairs})
		})
	})
	if err != nil || !found || !repairs {
		return err
	}
	return c.Reclaim(func(tx *Tx) (err error) {
		tx.forgetCached()
		if err = c.db.Repair(rule); err == nil {
			c.state.used, err = c.db.Used()
			tx.savedState.used = c.state.used // so that a full device does not take this for growth
		}
		return err
	})
}

func (c *checker) sharedBytes() error {
	return c.Reclaim(func(tx *Tx) error {
		shared, err := c.db.SharedBytes()
		recorded := c.state.device.Shared
		if err != nil || shared == recorded {
			return err
		}
		c.report(Fault{Text: fmt.Sprintf("the root: its shared bytes are recorded as %d and are really %d", recorded, shared), Repaired: c.repair})
		if !c.repair {
			return nil
		}
		tx.savedState.device.Shared = shared // so that a full device does not take this for growth
		return tx.share(int64(shared - recorded))
	})
}

// lostData is never repaired: the choice between restoring the file and removing the object is the user's.
func (c *checker) lostData() error {
	var failure error
	err := c.View(func(*Tx) error {
		return c.db.BlobUses(c.partition, func(key Key, blob extent.Blob, end uint64) {
			if err := c.blobs.Audit(blob, end); errors.Is(err, objstore.ErrDamaged) {
				c.report(Fault{Key: key, Text: fmt.Sprintf("%s: %v; restore the file or remove the object", describe(key), err)})
			} else if err != nil {
				failure = err
			}
		})
	})
	return errors.Join(err, failure)
}

func (c *checker) strayFiles() error {
	var garbage []extent.Blob
	if err := c.View(func(*Tx) (err error) { garbage, err = c.db.GarbageBlobs(); return err }); err != nil {
		return err
	}
	var lostAndFound Key
	return c.blobs.Walk(1, func(blob extent.Blob) error {
		var used bool
		if _, waiting := slices.BinarySearch(garbage, blob); waiting || c.newBlobs.isUnsettled(blob) {
			return nil
		}
		if err := c.View(func(*Tx) (err error) { used, err = c.db.IsBlobUsed(blob); return err }); err != nil || used {
			return err
		}
		size, err := c.blobs.Size(blob)
		if errors.Is(err, objstore.ErrDamaged) {
			return nil // it was a failed function's output, and has just gone
		}
		fault := Fault{Text: fmt.Sprintf("%s (%d bytes) belongs to no object", objstore.Name(blob), size), Repaired: c.repair}
		if err == nil && c.repair {
			err = c.adopt(&fault, &lostAndFound, blob, size)
		}
		if err == nil {
			c.report(fault)
		}
		return err
	})
}

// adopt makes a stray file an object, in a new partition that is named lost+found.
func (c *checker) adopt(fault *Fault, partition *Key, blob extent.Blob, size uint64) error {
	if size == 0 {
		return c.blobs.Remove(blob)
	}
	c.newBlobs.skipPast(blob)
	create := func(tx *Tx, o *Object, nameAttr wire.AttrID, name string) error {
		if err := tx.Create(o, *partition); err != nil {
			return err
		}
		return tx.SetAttr(o, wire.Attr{ID: nameAttr, Value: []byte(name)})
	}
	return c.Update(func(tx *Tx) error {
		if partition.Partition == 0 {
			p := NewContainer(attrdb.Partition)
			if err := create(tx, p, wire.PartitionName, "lost+found"); err != nil {
				return err
			}
			*partition = p.Key
		}
		o := NewUserObject(false)
		if err := create(tx, o, wire.UserName, objstore.Name(blob)); err != nil {
			return err
		}
		fault.Text += "; it is now in the partition lost+found, as " + describe(o.Key)
		err := tx.remap(o, extent.Edit{Extent: extent.Extent{Length: size, Blob: blob}})
		return errors.Join(err, tx.grow(o, size))
	})
}
