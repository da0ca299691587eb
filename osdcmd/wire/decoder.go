package wire

import "encoding/binary"

var be = binary.BigEndian

// decoder reads big-endian fields in sequence. Past the end it yields zeros and
// sets overrun, so that callers check once rather than after every field.
type decoder struct {
	rest    []byte
	overrun bool
}

func (d *decoder) bytes(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.rest, d.overrun = nil, true
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) uint(size int) uint64 { return Uint(d.bytes(size)) }
func (d *decoder) uint8() uint8         { return uint8(d.uint(1)) }
func (d *decoder) uint16() uint16       { return uint16(d.uint(2)) }
func (d *decoder) uint32() uint32       { return uint32(d.uint(4)) }
func (d *decoder) uint64() uint64       { return d.uint(8) }
func (d *decoder) id() ID               { return ID(d.uint(8)) }
func (d *decoder) attrID() AttrID       { return AttrID{Page(d.uint32()), d.uint32()} }
func (d *decoder) byteRange() Range     { return Range{d.uint64(), d.uint64()} }
func (d *decoder) more() bool           { return len(d.rest) > 0 }

// skipPadding passes the zeros after a field of this length. The last field of a buffer may lack them.
func (d *decoder) skipPadding(length int) { d.bytes(min(padding(length), len(d.rest))) }

func padding(length int) int { return -length & 7 }

var zeros [8]byte

// pad extends b to a multiple of 8 bytes.
func pad(b []byte) []byte { return append(b, zeros[:padding(len(b))]...) }

// Uint decodes an unsigned attribute value of up to 8 bytes. An undefined one is 0.
func Uint(value []byte) uint64 {
	var n uint64
	for _, b := range value {
		n = n<<8 | uint64(b)
	}
	return n
}

// UintValue encodes n as an attribute value of size bytes, at most 8.
func UintValue(n uint64, size int) []byte {
	return be.AppendUint64(make([]byte, 0, 8), n)[8-size:]
}

func appendAttrID(b []byte, id AttrID) []byte {
	return be.AppendUint32(be.AppendUint32(b, uint32(id.Page)), id.Number)
}

func appendRange(b []byte, r Range) []byte {
	return be.AppendUint64(be.AppendUint64(b, r.Offset), r.Length)
}
