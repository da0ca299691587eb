package sqlite

import (
	"hash/crc32"
	"math/bits"
)

// flippedBit returns which one bit of length bytes would change their CRC by difference.
func flippedBit(length int, difference uint32) (index int, mask byte, ok bool) {
	// A CRC is linear, so a flip changes it by an amount that depends only on the bit's distance from the end.
	change := uint32(1)
	for bit := 8*length - 1; bit >= 0; bit-- {
		change = change>>1 ^ crc32.Castagnoli*(change&1)
		if change == difference {
			return bit / 8, 1 << (bit % 8), true
		}
	}
	return 0, 0, false
}

// mendPage undoes one flipped bit in a page that is not sound, and reports whether there was just that.
func mendPage(page []byte, n pageNumber) bool {
	const sumOffset = pageLen - 4
	sum := pageSum(page, n)
	difference := sum ^ stampOf(page).sum
	if bits.OnesCount32(difference) == 1 {
		bigEndian.PutUint32(page[sumOffset:], sum)
		return true
	}
	index, mask, ok := flippedBit(sumOffset, difference)
	page[index] ^= mask
	return ok
}

// mendRecord undoes one flipped bit in the record at an offset, and reports whether there was just that.
func (s seed) mendRecord(journal []byte, offset int64) bool {
	raw := journal[offset:]
	isMendedBy := func(index int, mask byte) bool {
		raw[index] ^= mask
		_, ok := s.recordAt(journal, offset)
		if !ok {
			raw[index] ^= mask
		}
		return ok
	}
	if len(raw) < recordHeaderLen {
		return false
	}
	for bit := range 8 * recordHeaderLen {
		if isMendedBy(bit/8, 1<<(bit%8)) {
			return true
		}
	}
	r, _ := s.recordAt(journal, offset)
	index, mask, ok := flippedBit(len(r.payload), s.sum(raw[:recordHeaderLen+len(r.payload)])^bigEndian.Uint32(raw[8:]))
	return ok && isMendedBy(recordHeaderLen+index, mask)
}
