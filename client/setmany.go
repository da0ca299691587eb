package client

import (
	"context"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
)

// SetMany sets each entry's attributes on the object with its ID, with few commands. It returns the IDs that no object has.
//
// It checks all values first, but is not atomic: after an error an object may have only some of its new values.
// They survive a power cut after a Flush.
func (p *Partition) SetMany(ctx context.Context, entries []Entry) (missing []ID, err error) {
	schema := p.schema(wire.UserObject)
	ops := make([]wire.BatchOp, len(entries))
	for i, entry := range entries {
		ops[i] = wire.BatchOp{Code: wire.BatchFind, Condition: wire.OrSkip, Object: entry.ID}
		if ops[i].Set, err = schema.encode(ctx, entry.Attrs); err != nil {
			return nil, fmt.Errorf("object %v: %w", entry.ID, err)
		}
	}
	guard := schema.guard()
	for len(ops) > 0 {
		some := leading(ops, p.client.batchLimit(guard))
		results, err := p.change(ctx, some, guard)
		if err != nil {
			return nil, err
		}
		for i, result := range results {
			if result.Status == wire.BatchSkipped {
				missing = append(missing, some[i].Object)
			}
		}
		ops = ops[len(some):]
	}
	return slices.Compact(missing), nil
}
