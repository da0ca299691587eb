package attrvalue

import (
	"encoding/binary"
	"math"
	"strings"
	"time"

	"osdtarget/osdcmd/wire"
)

// The value of a named attribute is a tag, then bytes whose order is the order
// of the values. docs/client.md has the layouts.
const (
	TagNumber = 0x10
	TagString = 0x20
	TagTime   = 0x30
	TagBytes  = 0x40

	SignBit = 1 << 63
	// Terminator ends strings and bytes. Without it a value has no closest
	// lesser bound, and "less than" could not be said with inclusive bounds.
	Terminator = 0

	numberLen = 1 + 8 + 2
	timeLen   = 1 + 8 + 4
)

var be = binary.BigEndian

// Raw returns bytes that mean nothing more.
func Raw(b []byte) Value { return Value{Type: wire.Bytes, Text: string(b)} }

// Named reads the value of a named attribute of type t, which is not empty. What another
// program has stored in some other form comes back as bytes.
func Named(b []byte, t wire.ValueType) Value {
	last := len(b) - 1
	switch {
	case b[0] == TagNumber && len(b) == numberLen:
		return number(be.Uint64(b[1:]), be.Uint16(b[9:]), t)
	case b[0] == TagTime && len(b) == timeLen:
		return Time(time.Unix(int64(be.Uint64(b[1:])^SignBit), int64(be.Uint32(b[9:]))))
	case b[0] == TagString && b[last] == Terminator:
		return Value{Type: wire.String, Text: string(b[1:last])}
	case b[0] == TagBytes && b[last] == Terminator:
		return Raw(b[1:last])
	}
	return Raw(b)
}

func number(bits uint64, remainder uint16, t wire.ValueType) Value {
	floor := Float(math.Float64frombits(bits ^ SignBit))
	if bits&SignBit == 0 {
		floor = Float(math.Float64frombits(^bits))
	}
	whole := floor.Whole()
	if whole.Type == wire.Float || t == wire.Float && remainder == 0 {
		return floor
	}
	whole.Bits += uint64(remainder)
	return whole
}

// BuiltIn reads the value of an attribute that the device defines.
func BuiltIn(b []byte, info wire.AttrInfo) Value {
	switch {
	case info.Form == wire.AsBytes:
		return Raw(b)
	case info.Form == wire.AsText && info.Writable:
		return Value{Type: wire.String, Text: string(b)}
	case info.Form == wire.AsText:
		return Value{Type: wire.String, Text: strings.TrimRight(string(b), "\x00 ")}
	case info.Form == wire.AsTime:
		return Time(time.UnixMilli(int64(wire.Uint(b))))
	}
	return Value{Type: wire.Integer, Bits: wire.Uint(b)}
}
