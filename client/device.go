package client

import (
	"context"
	"errors"
	"iter"
	"slices"

	"osdtarget/osdcmd/wire"
)

// Format removes everything on the device and gives it a capacity in bytes,
// or with 0 all the room there is.
func (c *Client) Format(ctx context.Context, capacity uint64) error {
	request := c.request(wire.FormatOSD)
	request.Length = capacity
	return c.send(ctx, request)
}

// Partition addresses the partition with this ID.
func (c *Client) Partition(id ID) *Partition {
	return &Partition{handle{client: c, kind: wire.Partition, partition: id}}
}

// CreatePartition creates a partition with this ID, or with [AnyID].
func (c *Client) CreatePartition(ctx context.Context, id ID, attrs Attrs) (*Partition, error) {
	return c.newPartition(ctx, c.Partition(id).request(wire.CreatePartition), id == AnyID, attrs)
}

// newPartition sends a command that makes one. The default partition must come
// first where the device could otherwise choose its ID for this one.
func (c *Client) newPartition(ctx context.Context, request *wire.Request, afterDefault bool, attrs Attrs) (*Partition, error) {
	set, err := c.schema(wire.Partition).encode(ctx, attrs)
	if err == nil && afterDefault {
		err = c.createDefault(ctx)
	}
	if err != nil {
		return nil, err
	}
	request.Set = set
	chosen, err := c.sendFor(ctx, request, wire.CurrentPartition)
	if err != nil {
		return nil, err
	}
	return c.Partition(ID(chosen)), nil
}

func (c *Client) createDefault(ctx context.Context) error {
	_, err := c.CreatePartition(ctx, DefaultPartition, Attrs{nameKey: String("default")})
	if errors.Is(err, ErrExist) {
		return nil
	}
	return err
}

// Partitions lists the partitions in ID order, with the attributes of these keys.
func (c *Client) Partitions(ctx context.Context, keys ...string) iter.Seq2[Entry, error] {
	return c.list(ctx, wire.List, wire.Partition, keys)
}

// LookupPartition finds the one partition with this name. Those with a list of users
// come first, since somebody who cannot see them may have given an open one the same name.
func (c *Client) LookupPartition(ctx context.Context, name string) (*Partition, error) {
	if c.grantee != nil && c.isGrantedName(name, c.grantee.grant.partitionName) {
		return c.Partition(c.grantee.grant.Partition()), nil
	}
	named, err := c.entriesNamed(c.Partitions(ctx, nameKey, "users"), name)
	if err != nil {
		return nil, err
	}
	isOpen := func(entry Entry) bool { return entry.Attrs["users"].IsZero() }
	if owned := slices.DeleteFunc(slices.Clone(named), isOpen); len(owned) > 0 {
		named = owned
	}
	id, err := onlyEntry(named, "partition", name)
	if err != nil {
		return nil, err
	}
	return c.Partition(id), nil
}
