package client

import (
	"context"
	"errors"
	"time"

	"osdtarget/osdcmd/wire"
)

// Snapshot makes a read-only copy of the partition as it is now, with this ID or
// with [AnyID]. The two share their data. A change to the copy gives [ErrReadOnly],
// so attrs is the one chance to name it.
func (p *Partition) Snapshot(ctx context.Context, id ID, attrs Attrs) (*Partition, error) {
	return p.derive(ctx, wire.CreateSnapshot, id, attrs)
}

// Clone is [Partition.Snapshot] for a copy that can be changed.
func (p *Partition) Clone(ctx context.Context, id ID, attrs Attrs) (*Partition, error) {
	return p.derive(ctx, wire.CreateClone, id, attrs)
}

func (p *Partition) derive(ctx context.Context, action wire.Action, id ID, attrs Attrs) (*Partition, error) {
	request := p.request(action)
	request.Object = id
	return p.client.newPartition(ctx, request, id == AnyID || p.partition == DefaultPartition, attrs)
}

// Refresh makes a snapshot or a clone a copy of its source as that is now.
func (p *Partition) Refresh(ctx context.Context) error {
	return p.onLineage(ctx, wire.RefreshSnapshot)
}

// Restore makes a snapshot's source a copy of the snapshot. What has changed there since is lost.
func (p *Partition) Restore(ctx context.Context) error {
	return p.onLineage(ctx, wire.RestorePartition)
}

// Detach makes a clone a primary partition, with no source.
func (p *Partition) Detach(ctx context.Context) error { return p.onLineage(ctx, wire.DetachClone) }

func (p *Partition) onLineage(ctx context.Context, action wire.Action) error {
	err := p.client.send(ctx, p.request(action))
	// A partition of the wrong kind has the same sense as a missing one.
	if sense, ok := errors.AsType[*wire.Error](err); ok && errors.Is(err, ErrNotExist) {
		if _, missing := p.get(ctx); missing == nil {
			return fail(sense, "%v", err)
		}
	}
	return err
}

// Lineage says where a partition's contents came from. That of a primary partition is zero.
type Lineage struct {
	Kind wire.PartitionKind
	// Source is 0 once it has been removed.
	Source ID
	// Taken is when the copy was made or last refreshed.
	Taken time.Time
}

// Lineage returns the partition's.
func (p *Partition) Lineage(ctx context.Context) (Lineage, error) {
	attrs, err := p.Get(ctx, "lineage", "source", "taken")
	return Lineage{wire.PartitionKind(attrs["lineage"].Uint()), ID(attrs["source"].Uint()), attrs["taken"].Time()}, err
}
