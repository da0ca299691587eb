package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// AtomicBatch changes many objects of one partition with one command: all of
// the changes take effect or none, also across a crash. Each change sees the
// earlier ones, so a [Name] may be that of an object which the batch creates.
//
// Nothing is sent or checked before Commit, and data must stay as it is until
// then. An AtomicBatch is for one goroutine at a time.
type AtomicBatch struct {
	partition *Partition
	changes   []change
}

// change is an operation whose attributes are yet to be encoded.
type change struct {
	op    wire.BatchOp
	attrs Attrs
	// err is what is wrong with the arguments.
	err error
}

// ChangeError is the refusal of an [AtomicBatch] because of one change.
type ChangeError struct {
	// Index counts the batch's changes from 0.
	Index int
	Err   error
}

func (e *ChangeError) Error() string {
	return fmt.Sprintf("change %d of the batch: %v", e.Index, e.Err)
}
func (e *ChangeError) Unwrap() error { return e.Err }

// NewAtomicBatch returns an empty batch.
func (p *Partition) NewAtomicBatch() *AtomicBatch { return &AtomicBatch{partition: p} }

// Create makes an object. If the name is taken, the batch fails with [ErrExist].
// An empty name gives an object without one.
func (b *AtomicBatch) Create(name string, data []byte, attrs Attrs) {
	var ref Ref = Name(name)
	if name == "" {
		ref = b.partition.Object(AnyID)
	}
	b.add(ref, wire.BatchOp{Code: wire.BatchCreate, Data: data}, attrs)
}

// Store is Replace for the object with exactly this name, or Create if there is none.
func (b *AtomicBatch) Store(name string, data []byte, attrs Attrs) {
	b.add(Name(name), wire.BatchOp{Code: wire.BatchReplace, Condition: wire.OrCreate, Data: data}, attrs)
}

// Replace makes data all of an object's data, and sets attrs. The object keeps
// its ID, its other attributes, its records and its collections.
func (b *AtomicBatch) Replace(object Ref, data []byte, attrs Attrs) {
	b.add(object, wire.BatchOp{Code: wire.BatchReplace, Data: data}, attrs)
}

// Write writes data at an offset. Writing past the end leaves a hole.
func (b *AtomicBatch) Write(object Ref, offset int64, data []byte) {
	b.add(object, wire.BatchOp{Code: wire.BatchWrite, Offset: uint64(offset), Data: data}, nil)
	if offset < 0 {
		b.changes[len(b.changes)-1].err = fmt.Errorf("offset %d is negative", offset)
	}
}

// Set sets attributes. The zero [Value] removes one, and "name" renames the object.
func (b *AtomicBatch) Set(object Ref, attrs Attrs) {
	b.add(object, wire.BatchOp{Code: wire.BatchFind}, attrs)
}

// Remove removes an object.
func (b *AtomicBatch) Remove(object Ref) { b.add(object, wire.BatchOp{Code: wire.BatchRemove}, nil) }

func (b *AtomicBatch) add(object Ref, op wire.BatchOp, attrs Attrs) {
	address, err := object.address(b.partition)
	op.By, op.Object, op.Name = address.By, address.Object, address.Name
	b.changes = append(b.changes, change{op: op, attrs: maps.Clone(attrs), err: err})
}

// Commit sends the changes, empties the batch, and returns the object of each change.
// They survive a power cut after a Flush, and until then are lost together or not at all.
//
// A fault of one change, such as a missing object, is a [*ChangeError]. A batch is never
// split: with over 1,024 changes, 8,192 attributes, or 16 MiB or what the transport carries,
// it fails with [ErrTooLarge]. A device without the command gives [errors.ErrUnsupported].
func (b *AtomicBatch) Commit(ctx context.Context) ([]*Object, error) {
	changes, p := b.changes, b.partition
	b.changes = nil
	if len(changes) == 0 {
		return nil, nil
	}
	var results []wire.BatchResult
	err := p.makingDefault(ctx, func() (err error) {
		for range maxDefineTries {
			results, err = p.sendChanges(ctx, changes)
			if !refusesDefinition(err) {
				break
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	objects := make([]*Object, len(results))
	for i := range results {
		objects[i] = p.Object(results[i].Object)
	}
	return objects, nil
}

func (p *Partition) sendChanges(ctx context.Context, changes []change) ([]wire.BatchResult, error) {
	schema, ops := p.schema(wire.UserObject), make([]wire.BatchOp, len(changes))
	for i, c := range changes {
		ops[i] = c.op
		err := c.err
		if err == nil {
			ops[i].Set, err = schema.encode(ctx, c.attrs)
		}
		if err != nil {
			return nil, &ChangeError{Index: i, Err: err}
		}
	}
	if err := p.useStoredNames(ctx, ops); err != nil {
		return nil, err
	}
	guard := schema.guard()
	if size, limit := (batchSize{}).plus(ops...), p.client.batchLimit(guard); !size.within(limit) {
		return nil, fail(ErrTooLarge, "the batch has %d changes, %d attributes and %d bytes, and one command on this connection carries %d, %d and %d",
			size.ops, size.attrs, size.bytes, limit.ops, limit.attrs, limit.bytes)
	}
	results, err := p.change(ctx, ops, guard)
	return results, p.blameChange(ctx, err, ops)
}

// useStoredNames gives each change of an existing object the form that its name stands for. Names that
// earlier changes give count too. Those that they take away still do, so that no change falls on a twin.
func (p *Partition) useStoredNames(ctx context.Context, ops []wire.BatchOp) error {
	creates := func(op wire.BatchOp) bool { return op.Code == wire.BatchCreate || op.Condition == wire.OrCreate }
	stored, err := p.findForms(ctx, namesOf(slices.DeleteFunc(slices.Clone(ops), creates))...)
	if err != nil || p.client.exactNames {
		return err
	}
	for i := range ops {
		op := &ops[i]
		if creates(*op) {
			stored.add(op.Name)
		} else if op.Name, err = stored.choose(op.Name); err != nil {
			return &ChangeError{Index: i, Err: err}
		}
		for _, attr := range op.Set {
			if attr.ID == wire.UserName {
				stored.add(string(attr.Value))
			}
		}
	}
	return nil
}

// blameChange ties a refusal to the operation that its sense data points at.
func (p *Partition) blameChange(ctx context.Context, err error, ops []wire.BatchOp) error {
	sense := senseOf(err)
	if !sense.HasInfo || sense.Info >= uint64(len(ops)) {
		return err
	}
	// Sense data does not tell an ambiguous name from other mistakes in Data-Out.
	if op := ops[sense.Info]; op.By == wire.ByName && sense.Code == scsi.InvalidFieldInList {
		holders, _ := p.named(ctx, op.Name) // only to name the cause
		if _, cause := only(holders, "object", op.Name); errors.Is(cause, ErrAmbiguous) {
			err = &failure{text: cause.Error(), matches: []error{cause, err}}
		}
	}
	return &ChangeError{Index: int(sense.Info), Err: err}
}
