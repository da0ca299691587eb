// Package attrvalue reads the values of attributes from their bytes, and puts them into
// words. The client does that for its callers, and the device for functions.
package attrvalue

import (
	"encoding/hex"
	"math"
	"strconv"
	"time"

	"osdtarget/osdcmd/wire"
)

// MaxExactFloat is where floats start to skip integers.
const MaxExactFloat = 1 << 53

// Value is an integer, a float, a string, a time or bytes.
type Value struct {
	Type     wire.ValueType
	Negative bool   // an integer's bits are an int64, not a uint64
	Nanos    int32  // of a time
	Bits     uint64 // an integer, a float, or a time's Unix seconds
	Text     string // a string or bytes
}

// Float returns a float. Negative zero becomes zero.
func Float(f float64) Value {
	if f == 0 {
		f = 0
	}
	return Value{Type: wire.Float, Bits: math.Float64bits(f)}
}

// Time returns an instant.
func Time(t time.Time) Value {
	return Value{Type: wire.Time, Bits: uint64(t.Unix()), Nanos: int32(t.Nanosecond())}
}

// Whole returns a float that is a whole number as an integer, and any other value as it is.
func (v Value) Whole() Value {
	f := math.Float64frombits(v.Bits)
	switch {
	case v.Type != wire.Float || f != math.Trunc(f) || f < -(1<<63) || f >= 1<<64:
		return v
	case f < 0:
		return Value{Type: wire.Integer, Negative: true, Bits: uint64(int64(f))}
	}
	return Value{Type: wire.Integer, Bits: uint64(f)}
}

// Time returns a time in UTC.
func (v Value) Time() time.Time { return time.Unix(int64(v.Bits), int64(v.Nanos)).UTC() }

// String returns a string as it is, and any other value as people type it.
func (v Value) String() string {
	v = v.Whole() // so that a long integer keeps every digit among floats
	switch v.Type {
	case wire.Integer:
		if v.Negative {
			return strconv.FormatInt(int64(v.Bits), 10)
		}
		return strconv.FormatUint(v.Bits, 10)
	case wire.Float:
		f, format := math.Float64frombits(v.Bits), byte('g')
		if size := math.Abs(f); size >= 1e-4 && size < MaxExactFloat {
			format = 'f'
		}
		return strconv.FormatFloat(f, format, -1, 64)
	case wire.Time:
		return v.Time().Format(time.RFC3339Nano)
	case wire.Bytes:
		return "0x" + hex.EncodeToString([]byte(v.Text))
	}
	return v.Text
}
