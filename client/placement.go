package client

import (
	"context"
	"errors"
	"iter"

	"osdtarget/osdcmd/wire"
)

// Placement says where in a Ceph cluster a partition keeps its data. It is fixed when the
// partition is made, and snapshots and clones have their source's. A zero field leaves that choice to the device.
type Placement struct {
	// Pool is one of [Client.Pools]. The pool that holds the store itself reads back as "".
	Pool string
	// Replicas picks the first pool that keeps so many copies. It reads back as it was asked for.
	Replicas int
	// Data is dealt out StripeUnit bytes at a time over StripeCount RADOS objects.
	StripeUnit  int64
	StripeCount int
}

// Attrs returns the attributes that ask [Client.CreatePartition] or [Client.EnsurePartition] for the placement.
// Others may be added to them. If it cannot be met, or a partition that is found has another, the error is [ErrPlacement].
func (p Placement) Attrs() Attrs {
	attrs := Attrs{}
	if p.Pool != "" {
		attrs["pool"] = String(p.Pool)
	}
	for key, n := range map[string]int64{"replicas": int64(p.Replicas), "stripe-unit": p.StripeUnit, "stripe-count": int64(p.StripeCount)} {
		if n != 0 {
			attrs[key] = Int(n)
		}
	}
	return attrs
}

// Placement returns the one that the partition was made with.
func (p *Partition) Placement(ctx context.Context) (Placement, error) {
	page, err := p.page(ctx, wire.LockerPage)
	return Placement{
		Pool:        string(page[wire.PartitionPool.Number]),
		Replicas:    int(wire.Uint(page[wire.PartitionReplicas.Number])),
		StripeUnit:  int64(wire.Uint(page[wire.PartitionStripeUnit.Number])),
		StripeCount: int(wire.Uint(page[wire.PartitionStripeCount.Number])),
	}, err
}

// Pool is a Ceph pool that a partition may choose for its data.
type Pool = wire.Pool

// Pools returns the pools on offer, starting with the one that holds the store. A store in a folder has none.
func (c *Client) Pools(ctx context.Context) ([]Pool, error) {
	attrs, err := c.Get(ctx, "pools")
	if err != nil {
		return nil, err
	}
	return wire.ParsePools(attrs["pools"].Bytes())
}

// Location says where a range of an object is kept.
type Location = wire.Location

// Locate tells where the object's data is kept, from start to end and without the holes.
// That can change whenever the object is written, the store is compacted or Ceph rebalances.
func (o *Object) Locate(ctx context.Context) iter.Seq2[Location, error] {
	return func(yield func(Location, error) bool) {
		for next, more := int64(0), true; more; {
			page, err := o.locateFrom(ctx, next)
			if err != nil {
				yield(Location{}, err)
				return
			}
			for _, l := range page.Entries {
				next = l.Offset + l.Length
				if !yield(l, nil) {
					return
				}
			}
			more = page.More
		}
	}
}

func (o *Object) locateFrom(ctx context.Context, offset int64) (wire.Locations, error) {
	const usualEntryLen = 128
	in := make([]byte, wire.MaxLocations*usualEntryLen)
	request := o.request(wire.Locate)
	request.Address, request.Length = uint64(offset), uint64(len(in))
	n, err := o.client.Do(ctx, request, in)
	if err != nil {
		return wire.Locations{}, err
	}
	page, err := wire.ParseLocations(in[:n])
	if page.More && len(page.Entries) == 0 {
		return page, errors.New("the device says that there are more locations, and gives none")
	}
	return page, err
}
