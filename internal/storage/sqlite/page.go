package sqlite

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
)

const (
	pageLen = 4096
	// stampLen bytes at the end of each page are ours, and SQLite uses the rest.
	stampLen  = 8
	usableLen = pageLen - stampLen
	// SQLite's programs lock lockLen bytes at lockOffset, and never use the page there.
	lockOffset, lockLen = 1 << 30, 512
	lockPage            = pageNumber(lockOffset/pageLen + 1)
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	bigEndian  = binary.BigEndian
)

// pageNumber counts pages from 1.
type pageNumber uint32

func pageAt(offset int64) pageNumber { return pageNumber(offset/pageLen + 1) }

func (n pageNumber) offset() int64 { return (int64(n) - 1) * pageLen }

// checkpoint names one committed state of one store's database.
type checkpoint struct {
	store  uint64
	number uint64
	// nonce tells apart two copies of a store that have gone their own ways.
	nonce uint32
}

const checkpointLen = 20

func (c checkpoint) next() checkpoint {
	return checkpoint{store: c.store, number: c.number + 1, nonce: rand.Uint32()}
}

func (c checkpoint) appendTo(b []byte) []byte {
	return bigEndian.AppendUint32(bigEndian.AppendUint64(bigEndian.AppendUint64(b, c.store), c.number), c.nonce)
}

func parseCheckpoint(b []byte) checkpoint {
	return checkpoint{store: bigEndian.Uint64(b), number: bigEndian.Uint64(b[8:]), nonce: bigEndian.Uint32(b[16:])}
}

// header is the start of page 1. It has the checkpoint in 20 bytes that SQLite leaves unused.
type header []byte

const headerLen = 100

func (h header) isSQLite() bool             { return string(h[:16]) == "SQLite format 3\x00" }
func (h header) hasStamps() bool            { return h[20] != 0 }
func (h header) version() uint32            { return bigEndian.Uint32(h[60:]) }
func (h header) application() uint32        { return bigEndian.Uint32(h[68:]) }
func (h header) checkpoint() checkpoint     { return parseCheckpoint(h[72:]) }
func (h header) setCheckpoint(c checkpoint) { c.appendTo(h[:72]) }
func (h header) setHasLog()                 { h[18], h[19] = 2, 2 }

func (h header) size() size {
	return size{pages: int64(bigEndian.Uint32(h[28:])), free: int64(bigEndian.Uint32(h[36:]))}
}

// size counts a database's pages, and the free ones among them.
type size struct{ pages, free int64 }

func (s size) used() int64 { return s.pages - s.free }

// stamp ends each page.
type stamp struct {
	// written is the low bits of the number of the checkpoint that wrote the page.
	written uint32
	// sum is the CRC-32C of all before it, continued from the page's number.
	sum uint32
}

func stampOf(page []byte) stamp {
	return stamp{written: bigEndian.Uint32(page[usableLen:]), sum: bigEndian.Uint32(page[usableLen+4:])}
}

// isAfter reports whether a checkpoint after base, and up to last, wrote the page.
func (s stamp) isAfter(base, last uint64) bool {
	return uint64(uint32(last)-s.written) < last-base
}

func pageSum(page []byte, n pageNumber) uint32 {
	return crc32.Update(uint32(n), castagnoli, page[:usableLen+4])
}

func stampPage(page []byte, n pageNumber, by checkpoint) {
	if n == 1 {
		header(page).setCheckpoint(by)
	}
	bigEndian.PutUint32(page[usableLen:], uint32(by.number))
	bigEndian.PutUint32(page[usableLen+4:], pageSum(page, n))
}

func isSound(page []byte, n pageNumber) bool { return stampOf(page).sum == pageSum(page, n) }

// verifyPage is the guard against damage within a page.
func verifyPage(page []byte, n pageNumber, file string) error {
	if !isSound(page, n) {
		return fmt.Errorf("%w: page %d in %s fails its checksum", ErrCorrupt, n, file)
	}
	return nil
}

// digest stands for a set of stamped pages, in any order.
type digest uint64

func (d *digest) add(n pageNumber, s stamp) { *d += digest(n)<<32 | digest(s.sum) }
