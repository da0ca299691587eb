package store

import (
	"context"
	"errors"
	"fmt"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// Fault is something wrong with a store.
type Fault struct {
	// Key is the object at fault, and Name its name if it has one. Key is zero for the root, and for what belongs to no object.
	Key      Key
	Name     string
	Text     string
	Repaired bool
}

// CheckOptions say what a check looks at.
type CheckOptions struct {
	// Partition, unless 0, is the only one.
	Partition attrdb.ID
	// Quick only looks that data is there, and does not read it.
	Quick bool
	// Progress, if set, hears how many bytes of data have been read, of about how many.
	Progress func(done, total uint64)
}

// Check reports the faults of a partition, or of the whole store. The caller must hold that one's exclusive lock.
func (s *Store) Check(ctx context.Context, opts CheckOptions, report func(Fault)) error {
	return (&checker{Store: s, CheckOptions: opts, ctx: ctx, report: report}).run()
}

type checker struct {
	*Store
	CheckOptions
	ctx    context.Context
	repair bool
	report func(Fault)
	// lostAndFound is the partition that takes stray data, once there is one.
	lostAndFound Key
}

func (c *checker) run() error {
	c.upkeep.filesStay.Lock()
	defer c.upkeep.filesStay.Unlock()
	var steps []func() error
	if c.Partition == 0 {
		steps = append(steps, c.pages)
	}
	for _, rule := range attrdb.Rules() {
		steps = append(steps, func() error { return c.rule(rule) })
	}
	if c.Partition == 0 {
		steps = append(steps, c.sharedBytes, c.strayBlobs, c.strayFiles)
	}
	if c.Partition == 0 && !c.Quick {
		steps = append(steps, c.placements)
	}
	steps = append(steps, c.data) // last, since a repair makes objects of strays
	err := each(steps, func(step func() error) error { return errors.Join(step(), c.ctx.Err()) })
	if errors.Is(err, attrdb.ErrCorrupt) {
		c.report(Fault{Text: fmt.Sprintf("%s: %v", attrdb.FileName, err)})
		return nil
	}
	return err
}

func (c *checker) pages() error {
	return c.View(func(*Tx) error {
		return c.db.CheckPages(func(text string) {
			c.repair = false // writing to a damaged database could lose more of it
			c.report(Fault{Text: attrdb.FileName + ": " + text})
		})
	})
}

// nameOf returns the name of an object of any kind, or "" if it has none or that cannot be read.
func (tx *Tx) nameOf(key Key) string {
	ids := []wire.AttrID{wire.UserName, wire.CollectionName}
	if key.ID == 0 {
		ids = []wire.AttrID{wire.PartitionName}
	}
	for _, id := range ids {
		if name, _ := tx.AttrAt(key, id); len(name) > 0 {
			return string(name)
		}
	}
	return ""
}

func (tx *Tx) describe(key Key) string {
	named := func(what string, id attrdb.ID, key Key) string {
		if name := tx.nameOf(key); name != "" {
			return fmt.Sprintf("%s %q (%v)", what, name, wire.ID(id))
		}
		return fmt.Sprintf("%s %v", what, wire.ID(id))
	}
	partition := named("partition", key.Partition, Key{Partition: key.Partition})
	switch {
	case key == Key{}:
		return "the root"
	case key.ID == 0:
		return partition
	}
	return named("object", key.ID, key) + " in " + partition
}

// fault describes one of an object.
func (tx *Tx) fault(key Key, text string, repaired bool) Fault {
	return Fault{Key: key, Name: tx.nameOf(key), Text: tx.describe(key) + ": " + text, Repaired: repaired}
}

func (c *checker) rule(rule attrdb.Rule) error {
	repairs, found := c.repair && rule.CanRepair(), false
	err := c.View(func(tx *Tx) error {
		return c.db.Check(rule, c.Partition, func(key Key, text string) {
			found = true
			c.report(tx.fault(key, text, repairs))
		})
	})
	if err != nil || !found || !repairs {
		return err
	}
	return c.Reclaim(func(tx *Tx) (err error) {
		tx.forgetAllCached()
		tx.ignoresQuotas = true
		if err = c.db.Repair(rule); err == nil {
			c.state.used, err = c.db.Used()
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
		tx.ignoresQuotas = true
		return tx.share(int64(shared - recorded))
	})
}
