package osdcmd

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// placementChoice is where a command that may create a partition asks for its data to go. A zero field asks for nothing.
type placementChoice struct {
	disk.Placement
	replicas int
	// offer is the pools to choose from, the store's own first.
	offer []wire.Pool
}

// pools returns those on offer.
func (t *task) pools() ([]wire.Pool, error) {
	pools, err := t.store.Pools()
	offer := make([]wire.Pool, len(pools))
	for i, pool := range pools {
		offer[i] = wire.Pool(pool)
	}
	return offer, err
}

func poolsValue(v view) (value []byte, err error) {
	pools, err := v.pools()
	for _, pool := range pools {
		value = pool.Append(value)
	}
	return value, err
}

// takePlacement takes the attributes of placement out of the set list, where they would be refused, and judges them.
// It may have to ask the cluster, so it comes before any lock.
func (t *task) takePlacement() (c placementChoice, err error) {
	var asked wire.AttrID
	var others []wire.Attr
	for _, a := range t.Set {
		if !a.ID.IsPlacement() {
			others = append(others, a)
			continue
		}
		if err := c.set(a); err != nil {
			return c, err
		}
		if !c.isEmpty() {
			asked = cmp.Or(asked, a.ID)
		}
	}
	t.Set = others
	if c.isEmpty() {
		return c, nil
	}
	c.offer, err = t.pools()
	if err == nil && len(c.offer) == 0 {
		err = wire.BadAttr(asked, "a store in a folder has no pools, replicas or striping; to get them, serve from Ceph with --rados-pool and --rados-data-pool")
	}
	return c, err
}

func (c *placementChoice) isEmpty() bool { return c.Placement == disk.Placement{} && c.replicas == 0 }

func (c *placementChoice) set(a wire.Attr) error {
	if err := checkSet(wire.Partition, a); err != nil {
		return err
	}
	switch a.ID {
	case wire.PartitionPool:
		c.Pool = string(a.Value)
	case wire.PartitionReplicas:
		c.replicas = int(wire.Uint(a.Value))
	case wire.PartitionStripeUnit:
		c.StripeUnit = int64(min(wire.Uint(a.Value), math.MaxInt64))
	case wire.PartitionStripeCount:
		c.StripeCount = int(wire.Uint(a.Value))
	}
	if err := c.Validate(); err != nil {
		return wire.BadAttr(a.ID, "%v", err)
	}
	return nil
}

// suits reports whether a pool is one that was asked for.
func (c *placementChoice) suits(pool wire.Pool) bool {
	return (c.Pool == "" || c.Pool == pool.Name) && (c.replicas == 0 || c.replicas == pool.Replicas)
}

// place gives a new partition the first pool that suits, and the striping.
func (c *placementChoice) place(tx *store.Tx, partition *store.Object) error {
	if c.isEmpty() {
		return nil
	}
	chosen := slices.IndexFunc(c.offer, c.suits)
	if chosen < 0 {
		return c.notOnOffer()
	}
	if chosen > 0 { // the store's own pool has no name here, so that the store can move
		if err := tx.SetAttr(partition, wire.Attr{ID: wire.PartitionPool, Value: []byte(c.offer[chosen].Name)}); err != nil {
			return err
		}
	}
	return cmp.Or(
		setUnlessZero(tx, partition, wire.PartitionReplicas, uint64(c.replicas)),
		setUnlessZero(tx, partition, wire.PartitionStripeUnit, uint64(c.StripeUnit)),
		setUnlessZero(tx, partition, wire.PartitionStripeCount, uint64(c.StripeCount)))
}

func setUnlessZero(tx *store.Tx, o *store.Object, id wire.AttrID, n uint64) error {
	if n == 0 {
		return nil
	}
	info, _ := id.Info()
	return tx.SetAttr(o, wire.Attr{ID: id, Value: wire.UintValue(n, info.Size)})
}

// listPools names as many pools as sense data has room for, and counts the rest.
func listPools(pools []wire.Pool) string {
	const room = 100
	list := pools[0].String()
	for i, pool := range pools[1:] {
		if len(list)+len(pool.String()) > room {
			return fmt.Sprintf("%s and %d more (see info)", list, len(pools)-1-i)
		}
		list += ", " + pool.String()
	}
	return list
}

func (c *placementChoice) notOnOffer() error {
	offer := listPools(c.offer)
	switch {
	case c.Pool == "":
		return wire.BadAttr(wire.PartitionReplicas, "no pool has replicas=%d; on offer: %s", c.replicas, offer)
	case c.replicas == 0:
		return wire.BadAttr(wire.PartitionPool, "no pool is named %.24q; on offer: %s", c.Pool, offer)
	}
	return wire.BadAttr(wire.PartitionPool, "no pool %.24q has replicas=%d; on offer: %s", c.Pool, c.replicas, offer)
}

// checkMetBy fails if a partition that exists differs in anything that was asked for.
func (c *placementChoice) checkMetBy(tx *store.Tx, partition *store.Object) error {
	if c.isEmpty() {
		return nil
	}
	has, err := tx.Placement(partition.Partition)
	if err != nil {
		return err
	}
	const differs = "the partition exists with another placement, which cannot change: "
	name := cmp.Or(has.Pool, c.offer[0].Name)
	i := slices.IndexFunc(c.offer, func(pool wire.Pool) bool { return pool.Name == name })
	switch {
	case i < 0:
		return wire.BadAttr(wire.PartitionPool, "the partition exists in pool %s, which is no longer on offer", name)
	case !c.suits(c.offer[i]):
		return wire.BadAttr(wire.PartitionPool, differs+"its pool is %v", c.offer[i])
	case c.StripeUnit != 0 && c.StripeUnit != has.StripeUnit:
		return wire.BadAttr(wire.PartitionStripeUnit, differs+"it was not made with a stripe unit of %d", c.StripeUnit)
	case c.StripeCount != 0 && c.StripeCount != has.StripeCount:
		return wire.BadAttr(wire.PartitionStripeCount, differs+"it was not made with a stripe count of %d", c.StripeCount)
	}
	return nil
}

// locate is LOCATE. It reads no data.
func (t *task) locate() error {
	if err := t.findData(); err != nil {
		return err
	}
	if err := checkStart(t.Address, t.subject.Length); err != nil {
		return err
	}
	rest := disk.Range{Offset: int64(t.Address), Length: int64(t.subject.Length - t.Address)}
	found, err := t.store.Locate(t.key, rest, wire.MaxLocations)
	if err != nil {
		return err
	}
	page := wire.Locations{More: len(found) == wire.MaxLocations}
	for _, l := range found {
		page.Entries = append(page.Entries, wire.Location{
			Offset: l.Offset, Length: l.Length, Pool: l.Pool, Object: l.Object, ObjectOffset: l.ObjectOffset, OSDs: l.OSDs,
		})
	}
	reply := t.reply(t.Length)
	reply.write(page.Bytes())
	t.send(reply, t.Length)
	return t.observe()
}
