package pdu

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	typeExtendedCDB = 1
	typeReadLength  = 2

	maxAHSLen = 255 * 4
)

// AHS is what the additional header segments of a command say (section 11.2.2).
type AHS struct {
	// ExtendedCDB is the CDB from byte 16 on.
	ExtendedCDB []byte
	// ReadLength is the expected Data-In length, if Bidirectional.
	ReadLength    uint32
	Bidirectional bool
}

// Append encodes a at the end of b.
func (a AHS) Append(b []byte) []byte {
	if n := len(a.ExtendedCDB); n > 0 {
		b = binary.BigEndian.AppendUint16(b, uint16(n+1))
		b = append(append(b, typeExtendedCDB, 0), a.ExtendedCDB...)
		b = append(b, zeros[:padding(n)]...)
	}
	if a.Bidirectional {
		b = binary.BigEndian.AppendUint32(append(b, 0, 5, typeReadLength, 0), a.ReadLength)
	}
	return b
}

// ParseAHS decodes b, whose length is a multiple of four. The result points into b.
func ParseAHS(b []byte) (AHS, error) {
	var a AHS
	for len(b) >= 4 {
		// The length leaves out itself and the type, but counts the reserved byte.
		end, kind := 3+int(binary.BigEndian.Uint16(b)), b[2]
		switch {
		case end > len(b):
			return AHS{}, errors.New("an additional header segment runs past TotalAHSLength")
		case kind == typeExtendedCDB && end > 4 && a.ExtendedCDB == nil:
			a.ExtendedCDB = b[4:end]
		case kind == typeReadLength && end == 8 && !a.Bidirectional:
			a.ReadLength, a.Bidirectional = binary.BigEndian.Uint32(b[4:]), true
		default:
			return AHS{}, fmt.Errorf("additional header segment %d is unknown, repeated or of the wrong length", kind)
		}
		b = b[min(len(b), end+padding(end)):]
	}
	return a, nil
}

// SenseSegment returns the data segment of a response with this sense data (section 11.4.7).
func SenseSegment(sense []byte) []byte {
	if len(sense) == 0 {
		return nil
	}
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(sense))), sense...)
}

// Sense returns as much sense data as the data segment of a response holds.
func Sense(segment []byte) []byte {
	if len(segment) <= 2 {
		return nil
	}
	return segment[2:min(len(segment), 2+int(binary.BigEndian.Uint16(segment)))]
}
