package client

import (
	"encoding/binary"
	"math"
	"time"

	"osdtarget/osdcmd/wire"
)

// The value of a named attribute is a tag, then bytes whose order is the order
// of the values. docs/client.md has the layouts.
const (
	tagNumber = 0x10
	tagString = 0x20
	tagTime   = 0x30
	tagBytes  = 0x40

	numberLen = 1 + 8 + 2
	timeLen   = 1 + 8 + 4
	signBit   = 1 << 63
	// terminator ends strings and bytes. Without it a value has no closest
	// lesser bound, and "less than" could not be said with inclusive bounds.
	terminator = 0
)

var be = binary.BigEndian

func tagOf(t wire.ValueType) byte {
	switch t {
	case wire.Integer, wire.Float:
		return tagNumber
	case wire.String:
		return tagString
	case wire.Time:
		return tagTime
	}
	return tagBytes
}

func encodeNamed(v Value) []byte {
	b := []byte{tagOf(v.typ)}
	switch b[0] {
	case tagNumber:
		floor, remainder := splitNumber(v)
		bits := math.Float64bits(floor) ^ signBit
		if floor < 0 {
			bits = ^math.Float64bits(floor)
		}
		return be.AppendUint16(be.AppendUint64(b, bits), remainder)
	case tagTime:
		return be.AppendUint32(be.AppendUint64(b, v.bits^signBit), uint32(v.nanos))
	}
	return append(append(b, v.text...), terminator)
}

// splitNumber returns the greatest float that is not above v, and how far above it v is.
func splitNumber(v Value) (floor float64, remainder uint16) {
	floor = v.Float()
	if v.typ == wire.Float {
		return floor, 0
	}
	if whole, ok := wholeNumber(floor); !ok || int64(v.bits-whole.bits) < 0 {
		floor = math.Nextafter(floor, math.Inf(-1))
	}
	whole, _ := wholeNumber(floor)
	return floor, uint16(v.bits - whole.bits)
}

// wholeNumber returns f as an integer, if it is one.
func wholeNumber(f float64) (Value, bool) {
	switch {
	case f != math.Trunc(f) || f < -(1<<63) || f >= 1<<64:
		return Value{}, false
	case f < 0:
		return Int(int64(f)), true
	}
	return Uint(uint64(f)), true
}

// decodeNamed reads the value of an attribute of type t. What another program
// has stored in some other form comes back as bytes.
func decodeNamed(b []byte, t wire.ValueType) Value {
	last := len(b) - 1
	switch {
	case b[0] == tagNumber && len(b) == numberLen:
		return decodeNumber(be.Uint64(b[1:]), be.Uint16(b[9:]), t)
	case b[0] == tagTime && len(b) == timeLen:
		return Time(time.Unix(int64(be.Uint64(b[1:])^signBit), int64(be.Uint32(b[9:]))))
	case b[0] == tagString && b[last] == terminator:
		return String(string(b[1:last]))
	case b[0] == tagBytes && b[last] == terminator:
		return Bytes(b[1:last])
	}
	return Bytes(b)
}

func decodeNumber(bits uint64, remainder uint16, t wire.ValueType) Value {
	floor := math.Float64frombits(bits ^ signBit)
	if bits&signBit == 0 {
		floor = math.Float64frombits(^bits)
	}
	whole, ok := wholeNumber(floor)
	if !ok || t == wire.Float && remainder == 0 {
		return Float(floor)
	}
	whole.bits += uint64(remainder)
	return whole
}
