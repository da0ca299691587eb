package client

import (
	"math"
	"time"

	"osdtarget/internal/tools/attrvalue"
	"osdtarget/osdcmd/wire"
)

// Attrs holds attribute values by key.
type Attrs map[string]Value

// AllAttrs is the key that asks for every attribute that has a value. In the
// same way "0x10000:*" asks for a whole page.
const AllAttrs = "*"

// Value is an integer, a float, a string, a time or bytes. The zero Value is no
// value at all. Values of one type can be compared with ==, and any with [Value.Equal].
type Value struct {
	typ      wire.ValueType
	negative bool   // an integer's bits are an int64, not a uint64
	literal  bool   // text is yet to be read as some type
	nanos    int32  // of a time
	bits     uint64 // an integer, a float, or a time's Unix seconds
	text     string // a string or bytes
}

func valueOf(v attrvalue.Value) Value {
	return Value{typ: v.Type, negative: v.Negative, nanos: v.Nanos, bits: v.Bits, text: v.Text}
}

func (v Value) plain() attrvalue.Value {
	return attrvalue.Value{Type: v.typ, Negative: v.negative, Nanos: v.nanos, Bits: v.bits, Text: v.text}
}

// Int returns an integer.
func Int(n int64) Value { return Value{typ: wire.Integer, negative: n < 0, bits: uint64(n)} }

// Uint returns an integer too. Integers run from the least int64 to the greatest uint64.
func Uint(n uint64) Value { return Value{typ: wire.Integer, bits: n} }

// Float returns a float. Negative zero becomes zero, and no attribute takes NaN.
func Float(f float64) Value { return valueOf(attrvalue.Float(f)) }

// String returns a string.
func String(s string) Value { return Value{typ: wire.String, text: s} }

// Time returns an instant, to the nanosecond and without its zone.
func Time(t time.Time) Value { return valueOf(attrvalue.Time(t)) }

// Bytes returns a copy of b.
func Bytes(b []byte) Value { return Value{typ: wire.Bytes, text: string(b)} }

// Literal returns text as a person typed it, to be read by [ParseValue] as the
// type of the attribute that it meets. For a new name it is an integer, a float
// or a time if it looks like one, and otherwise a string. Until then it acts as a string.
// An identifier such as 007 or +4915112345678 is a string, unless the name holds numbers: see [Partition.Advise].
func Literal(text string) Value { return Value{typ: wire.String, literal: true, text: text} }

// Type returns the type, or 0 for the zero Value.
func (v Value) Type() wire.ValueType { return v.typ }

// IsZero reports whether v is no value at all.
func (v Value) IsZero() bool { return v.typ == 0 }

// Equal is ==, except that an integer equals the float of the same value. The integers
// of a name come back as floats once another object has given it a float.
func (v Value) Equal(other Value) bool { return v.whole() == other.whole() }

// whole returns a float that is a whole number as an integer, and any other value as it is.
func (v Value) whole() Value {
	if v.typ != wire.Float {
		return v
	}
	return valueOf(v.plain().Whole())
}

// Int returns an integer or a whole float that fits an int64, and 0 for anything else.
func (v Value) Int() int64 {
	v = v.whole()
	if v.typ != wire.Integer || !v.negative && v.bits > math.MaxInt64 {
		return 0
	}
	return int64(v.bits)
}

// Uint returns an integer or a whole float that fits a uint64, and 0 for anything else.
func (v Value) Uint() uint64 {
	v = v.whole()
	if v.typ != wire.Integer || v.negative {
		return 0
	}
	return v.bits
}

// Float returns a float, the float nearest to an integer, and 0 for anything else.
func (v Value) Float() float64 {
	switch {
	case v.typ == wire.Float:
		return math.Float64frombits(v.bits)
	case v.negative:
		return float64(v.Int())
	}
	return float64(v.Uint())
}

// Time returns a time in UTC, and the zero time for anything else.
func (v Value) Time() time.Time {
	if v.typ != wire.Time {
		return time.Time{}
	}
	return v.plain().Time()
}

// Bytes returns a copy of bytes or of a string, and nothing for anything else.
func (v Value) Bytes() []byte { return []byte(v.text) }

// String returns a string as it is, and any other value as [ParseValue] reads it.
func (v Value) String() string { return v.plain().String() }
