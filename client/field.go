package client

import (
	"fmt"
	"math"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/internal/tools/attrvalue"
	"osdtarget/osdcmd/wire"
)

// class is which of the three sorts of key a field has.
type class uint8

const (
	raw class = iota
	builtIn
	named
)

// field is a key that has been resolved: where its value is, and how it is encoded.
type field struct {
	key   string
	id    wire.AttrID
	class class
	typ   wire.ValueType
	info  wire.AttrInfo // of a built-in
}

func rawField(key string, id wire.AttrID) field { return field{key: key, id: id, typ: wire.Bytes} }

func builtInField(info wire.AttrInfo) field {
	f := field{key: info.Name, id: info.ID, class: builtIn, typ: wire.Integer, info: info}
	switch info.Form {
	case wire.AsText:
		f.typ = wire.String
	case wire.AsTime:
		f.typ = wire.Time
	case wire.AsBytes:
		f.typ = wire.Bytes
	}
	return f
}

// definition returns the definition of a named field.
func (f field) definition() wire.Definition { return wire.Definition{Name: f.key, Type: f.typ} }

// fixedField resolves the keys that mean the same on every device.
func fixedField(kind wire.Kind, key string) (field, bool) {
	if id, ok := attrkey.Raw(key); ok {
		return rawField(key, id), true
	}
	if info, ok := attrkey.BuiltIn(kind, key); ok {
		return builtInField(info), true
	}
	return field{}, false
}

// convert returns v as a value that f can hold.
func (f field) convert(v Value) (Value, error) {
	isNumber := f.class == named && tagOf(f.typ) == attrvalue.TagNumber
	wanted := singular(f.typ)
	if isNumber {
		wanted = "a number"
	}
	if v.literal {
		parsed, err := ParseValue(f.typ, v.text)
		if whole, ok := parseInteger(v.text); ok && isNumber {
			return whole, nil
		} else if isNumber {
			parsed, err = ParseValue(wire.Float, v.text)
		}
		if err != nil {
			return v, fail(ErrType, "%s holds %s, and %.80q is not %s", f.key, plural(f.typ), v.text, wanted)
		}
		return parsed, nil
	}
	switch {
	case math.IsNaN(v.Float()):
		return v, fail(ErrType, "%s cannot hold NaN, which has no place in an order", f.key)
	case v.typ == f.typ, isNumber && tagOf(v.typ) == attrvalue.TagNumber, f.class == raw && v.typ == wire.String:
		return v, nil
	}
	return v, fail(ErrType, "%s holds %s, not the %v %.80q", f.key, plural(f.typ), v.typ, v)
}

// encode returns the bytes of a value that convert has passed.
func (f field) encode(v Value) ([]byte, error) {
	var b []byte
	switch {
	case f.class == named:
		b = encodeNamed(v)
	case v.typ == wire.Time:
		if int64(v.bits) < 0 || v.bits >= 1<<48/1000 {
			return nil, fail(ErrType, "%s holds times from 1970 on, not %v", f.key, v)
		}
		return f.encode(Int(v.Time().UnixMilli()))
	case v.typ == wire.Integer:
		if most := uint64(math.MaxUint64) >> (64 - 8*f.info.Size); v.negative || v.bits > most {
			return nil, fail(ErrType, "%s holds integers from 0 to %d, not %v", f.key, most, v)
		}
		b = wire.UintValue(v.bits, f.info.Size)
	default:
		b = v.Bytes()
	}
	if len(b) > wire.MaxValueLen {
		return nil, fmt.Errorf("the value of %s takes %d bytes and the limit is %d", f.key, len(b), wire.MaxValueLen)
	}
	return b, nil
}

// assign returns the set list entry that gives f this value.
func (f field) assign(v Value) (attr wire.Attr, err error) {
	attr.ID = f.id
	switch {
	case f.class == builtIn && f.id == wire.UserLength:
		// Somebody who means the length of a specimen must not lose data by it.
		return attr, fmt.Errorf("%s is the built-in size of the object, which only truncating sets; use another name", f.key)
	case f.class == builtIn && !f.info.Writable:
		return attr, fmt.Errorf("%s is a built-in attribute that only the device sets; use another name", f.key)
	case v.IsZero():
		return attr, nil
	}
	if v, err = f.convert(v); err == nil {
		attr.Value, err = f.encode(v)
	}
	return attr, err
}

// decode reads a value that is not empty.
func (f field) decode(b []byte) Value {
	switch f.class {
	case named:
		return valueOf(attrvalue.Named(b, f.typ))
	case builtIn:
		return valueOf(attrvalue.BuiltIn(b, f.info))
	}
	return Bytes(b)
}
