package client

import (
	"encoding/binary"
	"math"

	"osdtarget/internal/tools/attrvalue"
	"osdtarget/osdcmd/wire"
)

var be = binary.BigEndian

func tagOf(t wire.ValueType) byte {
	switch t {
	case wire.Integer, wire.Float:
		return attrvalue.TagNumber
	case wire.String:
		return attrvalue.TagString
	case wire.Time:
		return attrvalue.TagTime
	}
	return attrvalue.TagBytes
}

func encodeNamed(v Value) []byte {
	b := []byte{tagOf(v.typ)}
	switch b[0] {
	case attrvalue.TagNumber:
		floor, remainder := splitNumber(v)
		bits := math.Float64bits(floor) ^ attrvalue.SignBit
		if floor < 0 {
			bits = ^math.Float64bits(floor)
		}
		return be.AppendUint16(be.AppendUint64(b, bits), remainder)
	case attrvalue.TagTime:
		return be.AppendUint32(be.AppendUint64(b, v.bits^attrvalue.SignBit), uint32(v.nanos))
	}
	return append(append(b, v.text...), attrvalue.Terminator)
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
	whole := Float(f).whole()
	return whole, whole.typ == wire.Integer
}
