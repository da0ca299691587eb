package btree

import (
	"bytes"
	"cmp"
	"math"
)

// Kind is a value's type, in the order in which SQLite sorts them.
type Kind int

// The kinds of values. Integers and reals sort together.
const (
	Null Kind = iota
	Integer
	Real
	Text
	Blob
)

// Value is one column of a row. Kind says which other field has it.
type Value struct {
	Kind    Kind
	Integer int64
	Real    float64
	Bytes   []byte
}

// Row is the columns of a table or an index, in the order in which its b-tree stores them.
type Row []Value

func (v Value) number() float64 { return v.Real + float64(v.Integer) }

func (v Value) isNumber() bool { return v.Kind == Integer || v.Kind == Real }

func (v Value) compare(w Value) int {
	if v.Kind != w.Kind && v.isNumber() && w.isNumber() {
		return cmp.Compare(v.number(), w.number())
	}
	return cmp.Or(cmp.Compare(v.Kind, w.Kind), cmp.Compare(v.Integer, w.Integer), cmp.Compare(v.Real, w.Real),
		bytes.Compare(v.Bytes, w.Bytes))
}

// compare orders two rows by the columns that both have.
func (r Row) compare(other Row) int {
	for i := range min(len(r), len(other)) {
		if order := r[i].compare(other[i]); order != 0 {
			return order
		}
	}
	return 0
}

// reader takes fields from some bytes. Once it has overrun them, every field is zero.
type reader struct {
	rest    []byte
	overrun bool
}

func (r *reader) bytes(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.rest, r.overrun = nil, true
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

// number reads n bytes, big-endian.
func (r *reader) number(n uint64) (v uint64) {
	for _, b := range r.bytes(n) {
		v = v<<8 | uint64(b)
	}
	return v
}

// varint reads SQLite's kind: seven bits in each of up to eight bytes, and eight in a ninth.
func (r *reader) varint() (v uint64) {
	for range 8 {
		b := r.number(1)
		v = v<<7 | b&0x7F
		if b < 0x80 {
			return v
		}
	}
	return v<<8 | r.number(1)
}

// value reads a value of a serial type.
func (r *reader) value(serialType uint64) Value {
	switch {
	case serialType >= 12 && serialType%2 == 0:
		return Value{Kind: Blob, Bytes: r.bytes((serialType - 12) / 2)}
	case serialType >= 12:
		return Value{Kind: Text, Bytes: r.bytes((serialType - 13) / 2)}
	case serialType == 8, serialType == 9:
		return Value{Kind: Integer, Integer: int64(serialType - 8)}
	case serialType == 7:
		return Value{Kind: Real, Real: math.Float64frombits(r.number(8))}
	case serialType >= 1 && serialType <= 6:
		length := [...]uint64{1, 2, 3, 4, 6, 8}[serialType-1]
		unused := 64 - 8*length
		return Value{Kind: Integer, Integer: int64(r.number(length)<<unused) >> unused}
	}
	return Value{}
}

// appendRecord decodes a record, or as many of its columns as the start of one has whole.
func appendRecord(row Row, record []byte) Row {
	body := reader{rest: record}
	headerLen := body.varint()
	types := reader{rest: body.bytes(headerLen - uint64(len(record)-len(body.rest)))}
	for len(types.rest) > 0 {
		value := body.value(types.varint())
		if body.overrun {
			break
		}
		row = append(row, value)
	}
	return row
}
