package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/wire"
)

// firstRecordsLen is the first allocation for what reads and probes return. Each further try has 32 times as much.
const firstRecordsLen = 60 << 10

// ConditionError says whose condition failed, in a command that has changed nothing.
type ConditionError struct {
	// Op is the operation's index in the command.
	Op int
}

func (e *ConditionError) Error() string {
	return fmt.Sprintf("the condition of operation %d failed", e.Op)
}

// Is matches [ErrCondition].
func (*ConditionError) Is(target error) bool { return target == ErrCondition }

// Apply runs up to 4,096 operations in order, on any objects of one partition, and
// returns a result for each. They take effect together or not at all, even across
// power loss. The results hold up to 64 MiB together, and one that did not fit is Cut.
func (c *Client) Apply(ctx context.Context, ops ...RecordOp) ([]wire.RecordResult, error) {
	request, err := recordsRequest(ops)
	if err != nil || len(ops) == 0 {
		return nil, err
	}
	has := func(codes ...wire.RecordOpCode) bool {
		return slices.ContainsFunc(request.Records, func(op wire.RecordOp) bool { return slices.Contains(codes, op.Code) })
	}
	room := len(ops) * wire.RecordResultLen
	if has(wire.ReadRecords, wire.ProbeRecords) {
		room += firstRecordsLen
		if has(wire.WriteRecords, wire.ResetRecords) {
			room = wire.MaxDataLen // there is no second try
		}
	}
	isCut := func(r wire.RecordResult) bool { return r.Cut }
	for ; ; room = min(32*room, wire.MaxDataLen) {
		results, err := c.sendRecords(ctx, request, room)
		if err != nil || room == wire.MaxDataLen || !slices.ContainsFunc(results, isCut) {
			return results, err
		}
	}
}

func recordsRequest(ops []RecordOp) (*wire.Request, error) {
	if len(ops) > wire.MaxRecordOps {
		return nil, fmt.Errorf("one command has up to %d operations on records, not %d", wire.MaxRecordOps, len(ops))
	}
	request := &wire.Request{CDB: wire.CDB{Action: wire.Records}}
	for _, r := range ops {
		switch partition := r.on.partition; {
		case request.Partition == 0:
			request.Partition = partition
		case partition != 0 && partition != request.Partition:
			return nil, fmt.Errorf("one command stays in one partition, and these operations are in %v and %v", request.Partition, partition)
		}
		request.Records = append(request.Records, r.op)
	}
	if len(ops) > 0 && !slices.ContainsFunc(ops, func(r RecordOp) bool { return r.on.object != ops[0].on.object }) {
		request.Object = ops[0].on.object // so that a grant of that one object will do
	}
	return request, nil
}

func (c *Client) sendRecords(ctx context.Context, request *wire.Request, room int) ([]wire.RecordResult, error) {
	in := bufpool.Get(room)
	defer bufpool.Put(in)
	request.Length = uint64(room)
	n, err := c.Do(ctx, request, in)
	if err == nil {
		return wire.ParseRecordResults(bytes.Clone(in[:n]), len(request.Records))
	}
	var objects []*Object
	for _, op := range request.Records {
		if op.Object != 0 && !slices.ContainsFunc(objects, func(o *Object) bool { return o.object == op.Object }) {
			objects = append(objects, c.Partition(request.Partition).Object(op.Object))
		}
	}
	return nil, blameMissing(ctx, err, objects)
}

// Do runs the operation by itself.
func (r RecordOp) Do(ctx context.Context) (wire.RecordResult, error) {
	results, err := r.on.client.Apply(ctx, r)
	if err != nil {
		return wire.RecordResult{}, err
	}
	return results[0], nil
}

// Entries runs a read or a probe in parts of bounded size, and yields its entries in
// order. Each part is atomic, and the whole is not. [wire.RecordEntry.Records] splits an entry of a read.
func (r RecordOp) Entries(ctx context.Context) iter.Seq2[wire.RecordEntry, error] {
	return func(yield func(wire.RecordEntry, error) bool) {
		if err := r.eachEntry(ctx, func(e wire.RecordEntry) bool { return yield(e, nil) }); err != nil {
			yield(wire.RecordEntry{}, err)
		}
	}
}

func (r RecordOp) eachEntry(ctx context.Context, emit func(wire.RecordEntry) bool) error {
	if r.op.Code != wire.ReadRecords && r.op.Code != wire.ProbeRecords {
		return errors.New("only a read or a probe of records has entries")
	}
	request := r.on.request(wire.Records)
	for room := firstRecordsLen; ; {
		request.Records = []wire.RecordOp{r.op}
		results, err := r.on.client.sendRecords(ctx, request, room)
		if r.on.kind == wire.Partition && r.on.lacksDefault(err) {
			return nil
		} else if err != nil {
			return err
		}
		part := results[0]
		for _, e := range part.Entries {
			if !emit(e) {
				return nil
			}
		}
		switch {
		case !part.Cut:
			return nil
		case len(part.Entries) > 0:
			room = chunkLen
		case room == wire.MaxDataLen:
			return fmt.Errorf("record %d does not fit one command", part.Next)
		default:
			room = min(32*room, wire.MaxDataLen)
		}
		if r.op.Count != 0 {
			r.op.Count -= part.Next - r.op.First
		}
		r.op.First = part.Next
	}
}
