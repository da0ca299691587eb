package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
)

// NameExchange makes two numbers of the [NamesPage] trade names, while each keeps its type and
// its values. A client sets it in place of the definition of one of them, and the device refuses it
// unless both are as the client last saw them. So converted values replace the old ones in one step.
type NameExchange struct {
	// Other is the second number.
	Other uint32
	// Sum is the [ColumnDigest] of the number that is set, and OtherSum that of Other.
	Sum, OtherSum [sha256.Size]byte
}

// exchangeMark is where a definition has its type.
const exchangeMark = 0

// Value encodes e as an attribute value.
func (e NameExchange) Value() []byte {
	b := binary.BigEndian.AppendUint32([]byte{exchangeMark}, e.Other)
	return append(append(b, e.Sum[:]...), e.OtherSum[:]...)
}

// ParseNameExchange decodes a value for the [NamesPage], if it is an exchange.
func ParseNameExchange(value []byte) (e NameExchange, ok bool) {
	const sumsAt = 1 + 4
	if len(value) != sumsAt+2*sha256.Size || value[0] != exchangeMark {
		return e, false
	}
	e.Other = binary.BigEndian.Uint32(value[1:])
	copy(e.Sum[:], value[sumsAt:])
	copy(e.OtherSum[:], value[sumsAt+sha256.Size:])
	return e, true
}

// ColumnDigest sums up a definition and all the values that objects have for it.
type ColumnDigest struct{ hash hash.Hash }

// NewColumnDigest starts the digest of the values of d.
func NewColumnDigest(d Definition) ColumnDigest {
	digest := ColumnDigest{hash: sha256.New()}
	digest.Add(0, d.Value())
	return digest
}

// Add takes each object's value, in ID order. An empty one is no value.
func (d ColumnDigest) Add(object ID, value []byte) {
	if len(value) == 0 {
		return
	}
	head := binary.BigEndian.AppendUint64(nil, uint64(object))
	d.hash.Write(binary.BigEndian.AppendUint16(head, uint16(len(value))))
	d.hash.Write(value)
}

// Sum returns the digest.
func (d ColumnDigest) Sum() [sha256.Size]byte { return [sha256.Size]byte(d.hash.Sum(nil)) }
