package rados

import (
	"cmp"
	"iter"

	"osdtarget/internal/storage/disk"
)

// stripeLen is the most that one RADOS object holds.
const stripeLen = disk.MaxStripeUnit

// stripe numbers the RADOS objects of a file.
type stripe int64

// layout deals a file out as Ceph's file layouts do: unit bytes at a time, in turn to each of a
// set of count stripes, and when those are full to the next set. So a range of the file is one range in each stripe.
type layout struct{ unit, count int64 }

func layoutOf(p disk.Placement) layout {
	return layout{unit: cmp.Or(p.StripeUnit, stripeLen), count: int64(cmp.Or(p.StripeCount, 1))}
}

// place returns where a byte of the file is.
func (l layout) place(offset int64) (s stripe, at int64) {
	set, inSet := offset/(l.count*stripeLen), offset%(l.count*stripeLen)
	turn := inSet / l.unit
	return stripe(set*l.count + turn%l.count), turn/l.count*l.unit + offset%l.unit
}

// offset is the inverse of place.
func (l layout) offset(s stripe, at int64) int64 {
	set, column := int64(s)/l.count, int64(s)%l.count
	return set*l.count*stripeLen + (at/l.unit*l.count+column)*l.unit + at%l.unit
}

// before returns how many bytes of a stripe lie before an offset in the file.
func (l layout) before(s stripe, offset int64) int64 {
	past, rowLen := max(0, offset-l.offset(s, 0)), l.count*l.unit
	return min(stripeLen, past/rowLen*l.unit+min(l.unit, past%rowLen))
}

// span is the bytes of a stripe from first up to end.
type span struct {
	stripe     stripe
	first, end int64
}

func (s span) length() int64 { return s.end - s.first }

// spans yields what each stripe holds of the file's bytes from one offset up to another.
func (l layout) spans(from, to int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		for s := stripe(from / (l.count * stripeLen) * l.count); l.offset(s, 0) < to; s++ {
			part := span{stripe: s, first: l.before(s, from), end: l.before(s, to)}
			if part.length() > 0 && !yield(part) {
				return
			}
		}
	}
}

// ranges yields, in order, the ranges of the file that make up a span.
func (l layout) ranges(s span) iter.Seq[disk.Range] {
	return func(yield func(disk.Range) bool) {
		for at := s.first; at < s.end; {
			length := l.run(at, s.end)
			if !yield(disk.Range{Offset: l.offset(s.stripe, at), Length: length}) {
				return
			}
			at += length
		}
	}
}

// run returns how many of a stripe's bytes from at up to end follow one another in the file too.
func (l layout) run(at, end int64) int64 {
	if l.count == 1 {
		return end - at
	}
	return min(end-at, l.unit-at%l.unit)
}

// inOnePiece returns the span's part of e, which is an edit of the file, if that takes no copying.
func (l layout) inOnePiece(s span, e edit) (part []byte, ok bool) {
	if l.run(s.first, s.end) < s.length() {
		return nil, false
	}
	return e.data[l.offset(s.stripe, s.first)-e.offset:][:s.length()], true
}

// collect returns the span's part of e.
func (l layout) collect(s span, e edit) []byte {
	if part, ok := l.inOnePiece(s, e); ok {
		return part
	}
	part := make([]byte, 0, s.length())
	for r := range l.ranges(s) {
		part = append(part, e.data[r.Offset-e.offset:][:r.Length]...)
	}
	return part
}

// fill has read supply the span's part of e.
func (l layout) fill(s span, e edit, read func(part []byte) error) error {
	if part, ok := l.inOnePiece(s, e); ok {
		return read(part)
	}
	part := make([]byte, s.length())
	if err := read(part); err != nil {
		return err
	}
	for r := range l.ranges(s) {
		part = part[copy(e.data[r.Offset-e.offset:][:r.Length], part):]
	}
	return nil
}
