package client

import (
	"context"
	"errors"
	"iter"
	"slices"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/wire"
)

const (
	// maxInspectReply is the most room that one BATCH of finds or reads asks for.
	maxInspectReply = 4 << 20
	// attrsRoom is the room that it asks for the attributes of each object.
	attrsRoom = 16 << 10
)

// batchSize is how much some operations take of each limit of a BATCH command.
type batchSize struct{ ops, attrs, bytes int }

func (s batchSize) plus(ops ...wire.BatchOp) batchSize {
	for i := range ops {
		s.ops++
		s.attrs += len(ops[i].Set) + len(ops[i].Get)
		s.bytes += ops[i].Len()
	}
	return s
}

// batchLimit returns the most that a BATCH command with this set list holds, on this transport.
func (c *Client) batchLimit(set []wire.Attr) batchSize {
	const listHeadLen = 16 // the list's header, and the padding before it
	room := c.dataRoom(wire.BatchHeaderLen + listHeadLen + wire.AttrsLen(set))
	return batchSize{ops: wire.MaxBatchOps, attrs: wire.MaxBatchAttrs, bytes: min(wire.MaxBatchLen, room)}
}

func (s batchSize) within(limit batchSize) bool {
	return s.ops <= limit.ops && s.attrs <= limit.attrs && s.bytes <= limit.bytes
}

// sendBatch sends one BATCH command. The results point into reply.
func (p *Partition) sendBatch(ctx context.Context, ops []wire.BatchOp, set []wire.Attr, reply []byte) ([]wire.BatchResult, error) {
	request := p.request(wire.Batch)
	request.Batch, request.Set = ops, set
	return p.client.doBatch(ctx, request, reply)
}

func (c *Client) doBatch(ctx context.Context, request *wire.Request, reply []byte) ([]wire.BatchResult, error) {
	request.Length = uint64(len(reply))
	n, err := c.Do(ctx, request, reply)
	if err != nil {
		return nil, err
	}
	results, err := wire.ParseBatchResults(reply[:n], len(request.Batch))
	if err != nil {
		// The command has run, so this must not pass for a refusal.
		return nil, errors.New("the reply to BATCH is malformed: " + err.Error())
	}
	return results, nil
}

// change sends a BATCH command whose results have no attributes or data.
func (p *Partition) change(ctx context.Context, ops []wire.BatchOp, set []wire.Attr) ([]wire.BatchResult, error) {
	return p.sendBatch(ctx, ops, set, make([]byte, len(ops)*wire.BatchResultLen))
}

// isRefusal reports whether err says that its command has changed nothing.
func isRefusal(err error) bool {
	_, refused := errors.AsType[*wire.Error](err)
	return refused
}

// inspection asks one question of each of many objects, and changes nothing.
type inspection[T any] struct {
	// ops has the question for each object.
	ops []wire.BatchOp
	// room is the most bytes that one answer is expected to take.
	room int
	// keepTimestamps says that asking is no access to the objects.
	keepTimestamps bool
	// answer makes a T of a result that is done or skipped, and keeps none of its bytes.
	// It returns false to leave the object to singly.
	answer func(i int, result *wire.BatchResult) (T, bool)
	// singly answers without BATCH: where the device lacks or refuses it, or the
	// object is damaged or too long. Its error tells the cause.
	singly func(i int) (T, error)
}

// run yields the answers in order, with as few commands as hold them. It goes on after an error of singly.
func (in inspection[T]) run(ctx context.Context, p *Partition) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for next, more := 0, true; more && next < len(in.ops); {
			next, more = in.step(ctx, p, next, yield)
		}
	}
}

// step sends one command, for the objects from first on, and returns the first that it has not answered.
func (in inspection[T]) step(ctx context.Context, p *Partition, first int, yield func(T, error) bool) (next int, more bool) {
	ops := leading(in.ops[first:], p.client.batchLimit(nil))
	reply := bufpool.Get(min(maxInspectReply, len(ops)*(wire.BatchResultLen+in.room)))
	defer bufpool.Put(reply)
	request := p.request(wire.Batch)
	request.Batch, request.KeepTimestamps = ops, in.keepTimestamps
	results, err := p.client.doBatch(ctx, request, reply)
	if p.lacksDefault(err) {
		results, err = slices.Repeat([]wire.BatchResult{{Status: wire.BatchSkipped}}, len(ops)), nil
	}
	if isRefusal(err) {
		for answer, err := range inOrder(len(ops), smallWindow, func(i int) (T, error) { return in.singly(first + i) }) {
			if !yield(answer, err) {
				return 0, false
			}
		}
		return first + len(ops), true
	}
	if err != nil {
		var none T
		yield(none, err)
		return 0, false
	}
	for i := range results {
		if results[i].Status == wire.BatchNoRoom && i > 0 {
			return first + i, true
		}
		if !yield(in.settle(first+i, &results[i])) {
			return 0, false
		}
	}
	return first + len(ops), true
}

func (in inspection[T]) settle(i int, result *wire.BatchResult) (T, error) {
	isWhole := result.Status == wire.BatchDone || result.Status == wire.BatchSkipped
	if isWhole && !result.Ambiguous {
		if answer, ok := in.answer(i, result); ok {
			return answer, nil
		}
	}
	return in.singly(i)
}

// leading returns the first operations that are within limit together, and at least one.
func leading(ops []wire.BatchOp, limit batchSize) []wire.BatchOp {
	var size batchSize
	for i := range ops {
		size = size.plus(ops[i])
		if !size.within(limit) {
			return ops[:max(i, 1)]
		}
	}
	return ops
}
