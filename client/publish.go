package client

import (
	"context"
	"errors"
	"slices"

	"osdtarget/osdcmd/wire"
)

// swap returns the operations that make the upload's data that of the object with its name.
func (u *upload) swap() []wire.BatchOp {
	byName := wire.BatchOp{Condition: wire.OrCreate, By: wire.ByName, Name: u.name, Set: u.set}
	switch {
	case u.held:
		byName.Code, byName.Data = wire.BatchReplace, u.data
	case u.holder.id != 0 || u.isNameTaken || !u.attrs[versionedKey].IsZero():
		byName.Code, byName.Source = wire.BatchMove, u.unfinished.object
	default:
		// The unfinished object can be the new one itself, which spends no second ID.
		name := wire.Attr{ID: wire.UserName, Value: []byte(u.name)}
		return []wire.BatchOp{
			{Code: wire.BatchFind, Condition: wire.MustBeMissing, By: wire.ByName, Name: u.name},
			{Code: wire.BatchFind, Object: u.unfinished.object, Set: append(slices.Clip(u.set), name)},
		}
	}
	return []wire.BatchOp{byName}
}

// ops returns the swap, and then the removal of the leftovers. Since they go in one step,
// an earlier put that finds its data gone also finds the name taken.
func (u *upload) ops() []wire.BatchOp {
	ops := u.swap()
	for _, id := range u.leftovers { // by name too, for one may have been finished since
		ops = append(ops, wire.BatchOp{Code: wire.BatchRemove, Condition: wire.OrSkip, By: wire.ByName, Name: UnfinishedPrefix + u.name, Object: id})
	}
	return ops
}

// publish settles each upload with BATCH commands.
func (c *commit) publish(ctx context.Context, uploads []*upload) error {
	// After a refusal the commands start small again, so that many refusals do not send the rest many times.
	most, redefinitions := len(uploads), 0
	for len(uploads) > 0 {
		ops, owners := c.fill(uploads[:min(most, len(uploads))])
		err := c.sendSwaps(ctx, ops, owners)
		sense := senseOf(err)
		switch {
		case err == nil:
			most = min(2*most, len(uploads))
		case refusesDefinition(err) && redefinitions < maxDefineTries:
			redefinitions++
			err = c.encodeAttrs(ctx, uploads)
		case sense.HasInfo && sense.Info < uint64(len(ops)):
			u := owners[sense.Info]
			most, err = max(1, int(sense.Info)), u.settle(c.explain(ctx, u, err))
		}
		if err != nil {
			return err
		}
		uploads = withoutSettled(uploads)
	}
	return nil
}

// fill returns the operations of as many uploads as one command holds, and at least one, with the upload of each.
func (c *commit) fill(uploads []*upload) (ops []wire.BatchOp, owners []*upload) {
	limit := c.client.batchLimit(c.schema.guard())
	var size batchSize
	for _, u := range uploads {
		own := u.ops()
		size = size.plus(own...)
		if len(ops) > 0 && !size.within(limit) {
			break
		}
		for _, op := range own {
			ops, owners = append(ops, op), append(owners, u)
		}
	}
	return ops, owners
}

// sendSwaps sends one durable command, and waits for its outcome even if ctx ends.
func (c *commit) sendSwaps(ctx context.Context, ops []wire.BatchOp, owners []*upload) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	request := c.request(wire.Batch)
	request.Batch, request.Set, request.FUA = ops, c.schema.guard(), true
	var results []wire.BatchResult
	err := finish(ctx, func(ctx context.Context) error {
		return c.makingDefault(ctx, func() (err error) {
			results, err = c.client.doBatch(ctx, request, make([]byte, len(ops)*wire.BatchResultLen))
			return err
		})
	})
	if isRefusal(err) {
		return err
	}
	for _, u := range owners {
		u.unfinished = nil // also if the reply is lost, for it may have the name now
	}
	for i, result := range results {
		if ops[i].Code != wire.BatchRemove && result.Status != wire.BatchSkipped {
			owners[i].winner = c.Object(result.Object)
		}
	}
	return err
}

// explain finds out why the device refused an upload. It returns nil if another put has only come between.
func (c *commit) explain(ctx context.Context, u *upload, refusal error) error {
	switch {
	case errors.Is(refusal, ErrNotExist) && !u.held:
		return u.concede(ctx, c.Partition)
	case errors.Is(refusal, ErrExist) && !u.isNameTaken:
		u.isNameTaken = true
		return nil
	case errors.Is(refusal, ErrNoSpace):
		return u.blameLength(ctx, c.Partition, refusal, uint64(len(u.data)))
	}
	if _, err := c.holderOf(ctx, u.name); errors.Is(err, ErrAmbiguous) {
		return &PutError{Name: u.name, Err: err}
	}
	return refusal
}
