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
	// serial is that of the first byte. Each byte that is ever written has its own, which snapshots and versions share.
	serial uint64
}

// slice returns the bytes of p from one index to another.
func (p piece) slice(from, to uint64) piece {
	return piece{p.at + from, p.bytes[from:to], p.serial + from}
}

func (p piece) end() uint64 { return p.at + uint64(len(p.bytes)) }

func solid(b []byte) content { return content{uint64(len(b)), []piece{{bytes: b}}} }

// moved returns the pieces between from and to, placed as if from were at.
func (c content) moved(from, to, at uint64) []piece {
	var pieces []piece
	for _, p := range c.pieces {
		if start, end := max(p.at, from), min(p.end(), to); start < end {
			pieces = append(pieces, piece{start - from + at, p.bytes[start-p.at : end-p.at], p.serial + start - p.at})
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

// without returns the pieces of c but for the very bytes that other has at the same place.
func (c content) without(other content) []piece {
	rest := c
	for _, p := range c.pieces {
		for _, same := range other.moved(p.at, p.end(), p.at) {
			if same.serial-same.at == p.serial-p.at {
				rest = rest.with(same.at, content{length: uint64(len(same.bytes))})
			}
		}
	}
	return rest.pieces
}

// fresh returns c as newly written, so that it shares no byte.
func (m *Model) fresh(c content) content {
	c.pieces = slices.Clone(c.pieces)
	for i := range c.pieces {
		c.pieces[i].serial = m.bytesWritten
		m.bytesWritten += uint64(len(c.pieces[i].bytes))
	}
	return c
}
