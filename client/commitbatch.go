package client

import (
	"bytes"
	"context"
	"slices"

	"osdtarget/osdcmd/wire"
)

// publication is the operations of a BATCH command that give an upload its
// name. The last one's object is the new one.
type publication struct {
	*upload
	ops []wire.BatchOp
}

// publishTogether names uploads with BATCH commands. It leaves without a winner those
// that need more care: because of versions, a bound function or a race, because
// the device has refused them, or because it lacks the command.
func (p *Partition) publishTogether(ctx context.Context, uploads []*upload) error {
	direct := slices.DeleteFunc(slices.Clone(uploads), (*upload).involvesVersions)
	if err := p.flushSent(ctx, direct); err != nil {
		return err
	}
	var schema *schema
	err := p.makingDefault(ctx, func() (err error) {
		schema, err = p.encodeAttrs(ctx, direct)
		return err
	})
	if err != nil {
		return err
	}
	guard := schema.guard()
	limit := p.client.batchLimit(guard)
	var plain []publication
	var odd []*upload
	for planned, err := range planning(direct).run(ctx, p) {
		if err != nil {
			return err
		}
		if planned.ops != nil && (batchSize{}).plus(planned.ops...).within(limit) {
			plain = append(plain, planned)
		} else {
			odd = append(odd, planned.upload)
		}
	}
	// Whatever is wrong with these comes out before anything has its name.
	if err := p.sendHeld(ctx, odd); err != nil {
		return err
	}
	for len(plain) > 0 {
		count, size := 0, batchSize{}
		for count < len(plain) && size.plus(plain[count].ops...).within(limit) {
			size = size.plus(plain[count].ops...)
			count++
		}
		err := p.publish(ctx, plain[:count], guard)
		if isRefusal(err) {
			return nil
		}
		if err != nil {
			return err
		}
		plain = plain[count:]
	}
	return nil
}

func (u *upload) involvesVersions() bool {
	return u.versioned != nil || !u.attrs[versionedKey].IsZero()
}

// planning finds who has each upload's name. A publication without operations is one that BATCH cannot do.
func planning(uploads []*upload) inspection[publication] {
	ops, everything := make([]wire.BatchOp, len(uploads)), []wire.AttrID{allAttrs}
	for i, u := range uploads {
		ops[i] = wire.BatchOp{Code: wire.BatchFind, Condition: wire.OrSkip, By: wire.ByName, Name: u.name, Get: everything}
	}
	return inspection[publication]{
		ops: ops, room: attrsRoom,
		answer: func(i int, holder *wire.BatchResult) (publication, bool) {
			return publication{upload: uploads[i], ops: uploads[i].succeed(holder)}, true
		},
		singly: func(i int) (publication, error) { return publication{upload: uploads[i]}, nil },
	}
}

// succeed returns the operations that put u in the place of holder, or nil if it takes more than those.
// The device refuses them if the name has changed hands since.
func (u *upload) succeed(holder *wire.BatchResult) (ops []wire.BatchOp) {
	overtaken := !u.held && holder.Object > u.object.object && holder.Object != u.previous
	if overtaken || holder.Versioned || boundFunction(holder.Attrs) != 0 || checkNoNUL(u.name) != nil {
		return nil
	}
	set := slices.Concat(u.inherited(holder.Attrs), u.set)
	for i := range set {
		set[i].Value = bytes.Clone(set[i].Value)
	}
	if holder.Status == wire.BatchDone {
		ops = append(ops, wire.BatchOp{Code: wire.BatchRemove, Object: holder.Object})
	}
	if u.held {
		return append(ops, wire.BatchOp{Code: wire.BatchCreate, By: wire.ByName, Name: u.name, Data: u.data, Set: set})
	}
	return append(ops,
		wire.BatchOp{Code: wire.BatchFind, Condition: wire.MustBeMissing, By: wire.ByName, Name: u.name},
		wire.BatchOp{Code: wire.BatchFind, Object: u.object.object, Set: append(set, wire.Attr{ID: wire.UserName, Value: []byte(u.name)})})
}

// publish sends publications as one command, and waits for its outcome even if ctx ends.
func (p *Partition) publish(ctx context.Context, publications []publication, guard []wire.Attr) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// The removals come first, for the device does a row of them in one step.
	var removals, namings []wire.BatchOp
	ends := make([]int, len(publications))
	for i, each := range publications {
		for _, op := range each.ops {
			if op.Code == wire.BatchRemove {
				removals = append(removals, op)
			} else {
				namings = append(namings, op)
			}
		}
		ends[i] = len(namings)
	}
	var results []wire.BatchResult
	err := finish(ctx, func(ctx context.Context) error {
		return p.makingDefault(ctx, func() (err error) {
			results, err = p.change(ctx, append(removals, namings...), guard)
			return err
		})
	})
	if isRefusal(err) {
		return err
	}
	for i, each := range publications {
		each.named = true // also if the reply is lost, for the old object may be gone
		if err == nil {
			each.object = p.Object(results[len(removals)+ends[i]-1].Object)
			each.winner, each.held = each.object, false
		}
	}
	return err
}
