package pdu

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

const digestLen = 4

var (
	// ErrHeaderDigest means that the lengths cannot be trusted, so the next PDU cannot be found.
	ErrHeaderDigest = errors.New("a PDU has the wrong header digest")
	// ErrDataDigest means that the header is good and the data is not. The next PDU can be read.
	ErrDataDigest = errors.New("a PDU has the wrong data digest")
)

// Digests says which CRC32C digests the PDUs of a connection carry (section 11.2.3).
type Digests struct{ Header, Data bool }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// digest sums a header and its AHS, or data and its padding. Unlike any other
// number in iSCSI, it travels with its low byte first.
func digest(first, second []byte) [digestLen]byte {
	return digestOf(crc32.Update(crc32.Checksum(first, castagnoli), castagnoli, second))
}

func digestOf(crc uint32) (sum [digestLen]byte) {
	binary.LittleEndian.PutUint32(sum[:], crc)
	return sum
}
