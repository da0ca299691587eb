package model

import (
	"math"
	"slices"
)

// content is an object's data: pieces in order, with holes between them. It never changes in place.
type content struct {
	length uint64
	pieces []piece
}

type piece struct {
	at    uint64
	bytes []byte
}

func (p piece) end() uint64 { return p.at + uint64(len(p.bytes)) }

func solid(b []byte) content { return content{uint64(len(b)), []piece{{0, b}}} }

// moved returns the pieces between from and to, placed as if from were at.
func (c content) moved(from, to, at uint64) []piece {
	var pieces []piece
	for _, p := range c.pieces {
		if start, end := max(p.at, from), min(p.end(), to); start < end {
			pieces = append(pieces, piece{start - from + at, p.bytes[start-p.at : end-p.at]})
		}
	}
	return pieces
}

// part returns length bytes at from, with a hole for any past the end.
func (c content) part(from, length uint64) content {
	return content{length, c.moved(from, from+length, 0)}
}

// with returns c with other, holes included, in the place of the bytes at at.
func (c content) with(at uint64, other content) content {
	if other.length == 0 {
		return c
	}
	end := at + other.length
	return content{max(c.length, end),
		slices.Concat(c.moved(0, at, 0), other.moved(0, other.length, at), c.moved(end, math.MaxUint64, end))}
}

func (c content) bytes() []byte {
	b := make([]byte, c.length)
	for _, p := range c.pieces {
		copy(b[p.at:], p.bytes)
	}
	return b
}

func (c content) written() (n uint64) {
	for _, p := range c.pieces {
		n += uint64(len(p.bytes))
	}
	return n
}
