// Package security has the keys and credentials of OSD-2, and signs commands with them. It does no I/O.
//
// A device and its security manager share a hierarchy of keys, each a [KeyPair] that is derived from
// the one above it. The manager uses a working key to [Issue] a credential, with which a client can [Sign]
// the commands that its capability allows. The credential's key never travels: the device computes it again.
//
// What is hashed is this project's choice. No other implementation exists to confirm it.
package security

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"osdtarget/osdcmd/internal/signing"
	"osdtarget/osdcmd/wire"
)

// Key is a secret. Formatting or logging one shows only a placeholder.
type Key []byte

const placeholder = "(secret key)"

// Format implements [fmt.Formatter].
func (Key) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(placeholder)) }

// LogValue implements [slog.LogValuer].
func (Key) LogValue() slog.Value { return slog.StringValue(placeholder) }

// KeyPair is one key of the hierarchy. One half signs capabilities, and the other derives the level below.
type KeyPair struct{ Authentication, Generation Key }

// Derive returns the key that SET KEY or SET MASTER KEY makes from p and a seed, which is not empty.
func (p KeyPair) Derive(algorithm wire.Algorithm, seed []byte) KeyPair {
	flipped := bytes.Clone(seed)
	flipped[len(flipped)-1] ^= 1
	return KeyPair{Authentication: signing.Sum(algorithm, p.Generation, flipped), Generation: signing.Sum(algorithm, p.Generation, seed)}
}

// The lengths that a first master key may have.
const (
	MinMasterKeyLen = 20
	MaxMasterKeyLen = 4096
)

// ParseMasterKey reads a store's first master key, which serves as both halves. It is hex, and may have white space in it.
func ParseMasterKey(text string) (Key, error) {
	key, err := hex.DecodeString(strings.TrimPrefix(strings.Join(strings.Fields(text), ""), "0x"))
	if err != nil {
		return nil, errors.New("a master key is pairs of hex digits") // err would show a part of it
	}
	if len(key) == 0 {
		return nil, errors.New("the master key is empty")
	}
	return key, Key(key).CheckMaster()
}

// CheckMaster says what is wrong with k as a first master key. No key at all passes.
func (k Key) CheckMaster() error {
	if len(k) != 0 && (len(k) < MinMasterKeyLen || len(k) > MaxMasterKeyLen) {
		return fmt.Errorf("a master key has %d to %d bytes, not %d", MinMasterKeyLen, MaxMasterKeyLen, len(k))
	}
	return nil
}

// SystemID is the root's attribute of that name, which ties a credential to one device.
type SystemID [20]byte

// SystemIDOf returns that of one of this project's devices, whose serial number INQUIRY shows to anybody.
func SystemIDOf(serial string) SystemID {
	id := SystemID{2, 0, 0, 16} // an ASCII vendor-specific designator
	copy(id[4:], serial)
	return id
}

// Credential lets its holder do what its capability says.
type Credential struct {
	Capability wire.Capability
	SystemID   SystemID
	// Key is the capability key.
	Key Key
}

// Issue signs a capability with the authentication half of a key.
func Issue(secret Key, capability wire.Capability, system SystemID) Credential {
	return Credential{Capability: capability, SystemID: system, Key: signing.Sum(capability.Algorithm, secret, capability.Bytes(), system[:])}
}
