package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"osdtarget/osdcmd/wire"
)

const (
	// maxRetypeRounds is how often Retype catches up with clients that change the values.
	maxRetypeRounds = 10
	// sparePrefix starts the name under which converted values wait, and old ones after the exchange.
	// No key has such a name, because of the colon.
	sparePrefix = "retype:"
)

// Retype gives a name of your own another type, and converts the value of every object.
// If it cannot convert some, it changes nothing and fails with a [*RetypeError].
//
// The name goes from all the old values to all the new ones in one step, so nothing is lost if Retype
// is interrupted, or if others set the attribute meanwhile. Until it ends, both sets of values take up
// space, which after an interruption the next Retype of the name frees. It flushes the partition.
func (p *Partition) Retype(ctx context.Context, key string, to wire.ValueType) (Retyped, error) {
	if to < wire.Integer || to > wire.Bytes {
		return Retyped{}, fail(ErrType, "there is no %v", to)
	}
	s := p.schema(wire.UserObject)
	from, err := s.field(ctx, key)
	if err != nil {
		return Retyped{}, err
	}
	if from.class != named {
		return Retyped{}, fail(ErrType, "%s is not a name of your own, so its type is fixed", key)
	}
	sum := sha256.Sum256([]byte(key))
	r := &retyping{schema: s, from: from, to: to, spareName: fmt.Sprintf("%s%x", sparePrefix, sum[:16])}
	done := Retyped{From: from.typ}
	if from.typ != to {
		done, err = r.replace(ctx)
	}
	if clearErr := r.clearSpare(ctx); err == nil && clearErr != nil {
		err = fmt.Errorf("%s now holds %s, but its old values still take up space; retype it again: %w", key, plural(to), clearErr)
	}
	if err != nil {
		return Retyped{}, err
	}
	return done, p.Flush(ctx)
}

func isSpareName(name string) bool { return strings.HasPrefix(name, sparePrefix) }

// retyping is one call of Retype.
type retyping struct {
	*schema
	from      field
	to        wire.ValueType
	spareName string
}

// replace stores the converted values under the spare name, and has the device exchange the two names.
func (r *retyping) replace(ctx context.Context) (Retyped, error) {
	if err := r.checkValues(ctx); err != nil {
		return Retyped{}, err
	}
	if err := r.clearSpare(ctx); err != nil {
		return Retyped{}, err
	}
	spare, err := r.defineSpare(ctx)
	if err != nil {
		return Retyped{}, err
	}
	id := wire.AttrID{Page: wire.NamesPage, Number: r.from.id.Number}
	var refused wire.NameExchange
	for range maxRetypeRounds {
		exchange, done, err := r.stage(ctx, spare)
		if err != nil {
			return Retyped{}, err
		}
		err = r.partition.set(ctx, wire.Attr{ID: id, Value: exchange.Value()})
		if !refusesAttr(err, id) {
			return done, err
		}
		if exchange == refused {
			return Retyped{}, fmt.Errorf("another client has changed the type of %s, or the target is too old to retype: %w", r.from.key, err)
		}
		refused = exchange
	}
	return Retyped{}, fmt.Errorf("other clients keep changing %s, so it keeps its type; retype it when they have finished", r.from.key)
}

// checkValues finds the values that cannot be converted, and changes nothing.
func (r *retyping) checkValues(ctx context.Context) error {
	c := newConversion(r.from, r.to)
	key := r.from.id.String()
	for entry, err := range r.partition.Objects(ctx, key) {
		if err != nil {
			return err
		}
		c.convert(entry.ID, entry.Attrs[key].Bytes())
	}
	return c.err()
}

// defineSpare gives the spare name, which has no values, the new type.
func (r *retyping) defineSpare(ctx context.Context) (field, error) {
	wanted := wire.Definition{Name: r.spareName, Type: r.to}
	for range maxDefineTries {
		number, known := r.byName[r.spareName]
		if !known {
			number = r.freeNumber()
		}
		accepted, err := r.propose(ctx, number, wanted)
		if accepted || err != nil {
			return namedField(number, wanted), err
		}
		if known {
			break
		}
	}
	return field{}, fmt.Errorf("another client is retyping %s", r.from.key)
}

// stage brings the values of spare up to date, and returns the exchange that holds if nobody changes either.
func (r *retyping) stage(ctx context.Context, spare field) (wire.NameExchange, Retyped, error) {
	c := newConversion(r.from, r.to)
	oldDigest, newDigest := wire.NewColumnDigest(r.from.definition()), wire.NewColumnDigest(spare.definition())
	err := r.fill(ctx, spare, func(object ID, old []byte) []byte {
		converted := c.convert(object, old)
		oldDigest.Add(object, old)
		newDigest.Add(object, converted)
		return converted
	})
	exchange := wire.NameExchange{Other: spare.id.Number, Sum: oldDigest.Sum(), OtherSum: newDigest.Sum()}
	return exchange, c.done, errors.Join(err, c.err())
}

// clearSpare removes the values of whichever number has the spare name now.
func (r *retyping) clearSpare(ctx context.Context) error {
	if err := r.reload(ctx); err != nil {
		return err
	}
	number, known := r.byName[r.spareName]
	spare := namedField(number, r.byNumber[number])
	if !known || !r.inUse(ctx, spare) {
		return nil
	}
	return r.fill(ctx, spare, func(ID, []byte) []byte { return nil })
}

// fill gives each object, in ID order, the spare value that derive makes of its old one.
// Each command repeats the spare's definition, so none can touch values that have since got the real name.
func (r *retyping) fill(ctx context.Context, spare field, derive func(object ID, old []byte) []byte) error {
	guard := []wire.Attr{{ID: wire.AttrID{Page: wire.NamesPage, Number: spare.id.Number}, Value: spare.definition().Value()}}
	limit := r.partition.client.batchLimit(guard)
	var ops []wire.BatchOp
	var size batchSize
	send := func() (err error) {
		if len(ops) > 0 {
			_, err = r.partition.change(ctx, ops, guard)
		}
		if refusesAttr(err, guard[0].ID) {
			err = fail(err, "another client is retyping %s", r.from.key)
		}
		ops, size = nil, batchSize{}
		return err
	}
	oldKey, spareKey := r.from.id.String(), spare.id.String()
	for entry, err := range r.partition.Objects(ctx, oldKey, spareKey) {
		if err != nil {
			return err
		}
		value := derive(entry.ID, entry.Attrs[oldKey].Bytes())
		if bytes.Equal(value, entry.Attrs[spareKey].Bytes()) {
			continue
		}
		op := wire.BatchOp{Code: wire.BatchFind, Condition: wire.OrSkip, Object: entry.ID, Set: []wire.Attr{{ID: spare.id, Value: value}}}
		if !size.plus(op).within(limit) {
			if err := send(); err != nil {
				return err
			}
		}
		ops, size = append(ops, op), size.plus(op)
	}
	return send()
}
