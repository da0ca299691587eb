package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
)

// formerValueRoom holds a retrieved list with one value of any length.
const formerValueRoom = wire.MaxValueLen + 64

// SetIf sets all of attrs if the attribute key has the expected value, and otherwise changes nothing. The device
// compares and sets in one step. The zero [Value] expects no value. Either way it returns what key's value was.
// The key must be one that can be set, and need not be among attrs.
func (o *Object) SetIf(ctx context.Context, key string, expected Value, attrs Attrs) (previous Value, matched bool, err error) {
	s := o.schema(wire.UserObject)
	if err := s.check(ctx, attrs); err != nil {
		return Value{}, false, err
	}
	// A look first keeps a condition that does not hold from defining names.
	previous, matched, err = o.hasValue(ctx, s, key, expected)
	if err != nil || !matched {
		return previous, false, err
	}
	return o.compareAndSet(ctx, wire.ConditionalSetAttributes, s, key, expected, attrs)
}

// CompareAndSwapAttr is [Object.SetIf] for the one attribute key.
// The attributes in always are set in the same step, whether or not it matched.
func (o *Object) CompareAndSwapAttr(ctx context.Context, key string, expected, next Value, always Attrs) (previous Value, matched bool, err error) {
	attrs := Attrs{key: next}
	for other, value := range always {
		if other == key {
			return Value{}, false, fmt.Errorf("%s is the attribute to swap, so it cannot also be set always", key)
		}
		attrs[other] = value
	}
	return o.compareAndSet(ctx, wire.CompareAndSwapAttribute, o.schema(wire.UserObject), key, expected, attrs)
}

// hasValue reads an attribute, and reports whether it is as expected.
func (o *Object) hasValue(ctx context.Context, s *schema, key string, expected Value) (value Value, matched bool, err error) {
	f, err := s.field(ctx, key)
	if errors.Is(err, ErrUnknownAttr) && expected.IsZero() {
		_, err = o.get(ctx)
		return Value{}, true, err
	}
	if err != nil {
		return Value{}, false, err
	}
	compared, err := f.expect(expected)
	if err != nil {
		return Value{}, false, err
	}
	found, err := o.get(ctx, f.id)
	if err != nil {
		return Value{}, false, err
	}
	return f.judge(compared, found)
}

func (o *Object) compareAndSet(ctx context.Context, action wire.Action, s *schema, key string, expected Value, attrs Attrs) (previous Value, matched bool, err error) {
	list, err := s.encode(ctx, attrs)
	if err != nil {
		return Value{}, false, err
	}
	f, err := s.comparedField(ctx, key)
	if err != nil {
		return Value{}, false, err
	}
	compared, err := f.expect(expected)
	if err != nil {
		return Value{}, false, err
	}
	put := compared // an attribute that is only compared is given the value that it has
	if i := slices.IndexFunc(list, func(a wire.Attr) bool { return a.ID == f.id }); i >= 0 {
		put = list[i]
		list = slices.Delete(list, i, i+1)
	}
	request := o.request(action)
	request.Set = append([]wire.Attr{compared, put}, list...)
	retrieved, err := o.client.retrieve(ctx, request, formerValueRoom)
	if err != nil {
		return Value{}, false, err
	}
	previous, matched, err = f.judge(compared, retrieved.Attrs)
	hasStored := matched || action == wire.CompareAndSwapAttribute
	if err == nil && hasStored {
		_, err = s.takeBackStale(ctx, o.set)
	}
	return previous, matched, err
}

// comparedField resolves key. A name that is new gets a number, or the device could not tell that it has no value.
func (s *schema) comparedField(ctx context.Context, key string) (field, error) {
	f, err := s.field(ctx, key)
	if errors.Is(err, ErrUnknownAttr) {
		if _, err = s.encode(ctx, Attrs{key: String("")}); err == nil { // its first value will choose the type
			f, err = s.field(ctx, key)
			delete(s.relied, f.id.Number)
		}
	}
	return f, err
}

// expect returns the entry that compares f with v.
func (f field) expect(v Value) (attr wire.Attr, err error) {
	attr.ID = f.id
	if f.class == builtIn && !f.info.Writable {
		return attr, fmt.Errorf("only the device sets %s, and a condition needs an attribute that can be set", f.key)
	}
	if v.IsZero() {
		return attr, nil
	}
	if v, err = f.convert(v); err == nil {
		attr.Value, err = f.encode(v)
	}
	return attr, err
}

// judge decodes the first of the retrieved attributes, and reports whether it is the compared one.
func (f field) judge(compared wire.Attr, retrieved []wire.Attr) (value Value, matched bool, err error) {
	if len(retrieved) == 0 || retrieved[0].ID != f.id {
		return Value{}, false, fmt.Errorf("the device did not return the value of %s", f.key)
	}
	found := retrieved[0].Value
	if len(found) > 0 {
		value = f.decode(found)
	}
	return value, bytes.Equal(found, compared.Value), nil
}
