package client

import (
	"context"
	"iter"

	"osdtarget/osdcmd/wire"
)

// Differences yields the runs in which o may differ from other, up to the greater length, and reads no data.
// What it leaves out is equal: holes in both, and bytes that they share, as an object does with its
// snapshot. Hole is set where o has no data.
func (o *Object) Differences(ctx context.Context, other *Object) iter.Seq2[Extent, error] {
	request := o.request(wire.ReadMapsAndCompare)
	request.Compared = &wire.Input{Partition: other.partition, ID: other.object}
	return o.extents(ctx, *request)
}
