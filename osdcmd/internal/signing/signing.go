// Package signing computes the check values of OSD-2's security methods, for clients and for the device alike.
package signing

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // the standard's algorithm, and as an HMAC still sound
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"sync"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Value is a check value as its field holds it.
type Value [wire.CheckValueLen]byte

// Matches compares v with a field in constant time.
func (v Value) Matches(field []byte) bool { return hmac.Equal(v[:], field) }

// Codes has, for each algorithm, the code by which the root's policy page names it.
var Codes = []byte{1, 1, 2}

// Supports reports whether there is such an algorithm.
func Supports(algorithm wire.Algorithm) bool { return int(algorithm) < len(Codes) }

func newMAC(algorithm wire.Algorithm, key []byte) hash.Hash {
	if algorithm == wire.HMACSHA256 {
		return hmac.New(sha256.New, key)
	}
	return hmac.New(sha1.New, key)
}

// Sum returns the HMAC of some parts in sequence, which is how each key comes from another.
func Sum(algorithm wire.Algorithm, key []byte, parts ...[]byte) []byte {
	s := New(algorithm, key)
	defer s.Release()
	s.write(parts...)
	sum := s.finish()
	return sum[:s.mac.Size()]
}

// Signer has the signing key of one command at a time.
type Signer struct {
	algorithm wire.Algorithm
	key       []byte
	mac       hash.Hash
	// request is the command's request value, which the others are tied to. nonce is its nonce, with room for a status.
	request, sum Value
	nonce        [wire.NonceLen + 1]byte
}

// spares keeps signers by the first byte of their key. Setting an HMAC up costs more than using it, and the same keys come again and again.
var spares [256]sync.Pool

// New returns a signer for the capability keys of a command: that of the CDB, and then those of its extension capabilities.
func New(algorithm wire.Algorithm, key []byte, others ...[]byte) *Signer {
	for _, other := range others {
		key = Sum(algorithm, key, other)
	}
	if s, ok := sparesFor(key).Get().(*Signer); ok && s.algorithm == algorithm && hmac.Equal(s.key, key) {
		return s
	}
	return &Signer{algorithm: algorithm, key: bytes.Clone(key), mac: newMAC(algorithm, key)}
}

func sparesFor(key []byte) *sync.Pool {
	if len(key) == 0 {
		return &spares[0]
	}
	return &spares[key[0]]
}

// Release ends the use of s.
func (s *Signer) Release() { sparesFor(s.key).Put(s) }

func (s *Signer) write(parts ...[]byte) {
	for _, part := range parts {
		s.mac.Write(part)
	}
}

func (s *Signer) finish() Value {
	s.mac.Sum(s.sum[:0])
	s.mac.Reset()
	return s.sum
}

var blank Value

// Request starts a command, and returns its request value. Only CAPKEY uses the token.
func (s *Signer) Request(cdb, token []byte) Value {
	if wire.MethodOf(cdb) == wire.CapKey {
		s.write(token)
	} else {
		s.write(cdb[:wire.FieldRequestValue], blank[:], cdb[wire.FieldNonce:wire.CDBLen])
	}
	s.request = s.finish()
	copy(s.nonce[:wire.NonceLen], cdb[wire.FieldNonce:])
	return s.request
}

// Segment returns the value of a continuation segment, which is long enough to have one.
func (s *Signer) Segment(segment []byte) Value {
	s.write(s.request[:s.mac.Size()], segment[:wire.SegmentValueOffset], blank[:], segment[wire.SegmentValueOffset+wire.CheckValueLen:])
	return s.finish()
}

// AppendBlock appends the integrity block of some parts of a buffer.
func (s *Signer) AppendBlock(b []byte, parts ...[]byte) []byte {
	start := len(b)
	for _, part := range parts {
		b = binary.BigEndian.AppendUint64(b, uint64(len(part)))
	}
	s.write(s.request[:s.mac.Size()], b[start:])
	s.write(parts...)
	value := s.finish()
	return append(b, value[:]...)
}

// CheckBlock verifies the integrity block of a buffer whose parts start at these offsets, and returns the parts.
func (s *Signer) CheckBlock(buffer []byte, at wire.Range, starts ...uint64) (parts [][]byte, ok bool) {
	block, ok := at.In(buffer)
	if !ok || len(block) == 0 {
		return nil, false
	}
	for i, start := range starts {
		count := binary.BigEndian.Uint64(block[8*i:])
		part, fits := wire.Range{Offset: start, Length: count}.In(buffer)
		if !fits && count > 0 {
			return nil, false
		}
		parts = append(parts, part)
	}
	return parts, hmac.Equal(block, s.AppendBlock(nil, parts...))
}

// Good returns the response value of a command that ends with GOOD.
func (s *Signer) Good() Value { return s.response(scsi.Good) }

func (s *Signer) response(status scsi.Status, sense ...[]byte) Value {
	s.nonce[wire.NonceLen] = byte(status)
	s.write(s.nonce[:])
	s.write(sense...)
	return s.finish()
}

const (
	typeResponseValue = 0x07
	// senseRoom is what sense data may have before the descriptor of the response value.
	senseRoom = 252 - 2 - wire.CheckValueLen
)

// Seal ends sense data with the response value, or with zeros if s is nil because the request did not verify.
func (s *Signer) Seal(senseData []byte) []byte {
	sense, _ := scsi.ParseSense(senseData[:min(len(senseData), senseRoom)]) // it is our own, and only its words are cut
	sense.Descriptors = append(sense.Descriptors, scsi.Descriptor{Type: typeResponseValue, Body: blank[:]})
	sealed := sense.Bytes()
	if s != nil {
		value := s.response(scsi.CheckCondition, sealed)
		copy(sealed[len(sealed)-len(value):], value[:])
	}
	return sealed
}

// CheckSense reports whether sense data ends with its response value.
func (s *Signer) CheckSense(sense []byte) bool {
	at := len(sense) - wire.CheckValueLen
	return at > 0 && s.response(scsi.CheckCondition, sense[:at], blank[:]).Matches(sense[at:])
}

// IsSigned reports whether sense data has a response value other than zeros.
func IsSigned(sense scsi.Sense) bool {
	value := sense.Find(typeResponseValue)
	return value != nil && !blank.Matches(value)
}
