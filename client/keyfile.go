package client

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"osdtarget/internal/tools/private"
	"osdtarget/osdcmd/security"
)

const (
	masterKeyLen = 32
	// rotatedMark starts each line of a key file that holds a later master key.
	rotatedMark = "\nrotated "
)

// Keyring is what the owner of a device holds: its master key. All other keys follow from that, so
// a copy of the key file works anywhere until [Client.RotateMasterKey]. Keyring prints as a placeholder.
type Keyring struct {
	// path is the key file, or "".
	path string

	mu sync.Mutex
	// masters has the oldest first. None is ever dropped, since a rotation
	// may not have reached the device, and other devices may share the file.
	masters []security.KeyPair
}

// NewKeyring returns a random master key that is in no file.
func NewKeyring() *Keyring {
	key := make(security.Key, masterKeyLen)
	_, _ = rand.Read(key) // it never fails
	return &Keyring{masters: []security.KeyPair{{Authentication: key, Generation: key}}}
}

// ReadKeyFile reads a file that [Keyring.Save] has written, or one that holds 20 or more bytes in hex.
func ReadKeyFile(path string) (*Keyring, error) {
	text, err := private.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the key file: %w", err)
	}
	parts := strings.Split(text, rotatedMark)
	first, err := security.ParseMasterKey(parts[0])
	if err != nil {
		return nil, fmt.Errorf("%s is not a key file: %w", path, err)
	}
	keys := &Keyring{path: path, masters: []security.KeyPair{{Authentication: first, Generation: first}}}
	for _, line := range parts[1:] {
		var authentication, generation []byte
		// A line that a crash has cut short holds a key that was never sent.
		if _, err := fmt.Sscanf(line, "%x %x", &authentication, &generation); err == nil {
			keys.masters = append(keys.masters, security.KeyPair{Authentication: authentication, Generation: generation})
		}
	}
	return keys, nil
}

// Save writes the keys to a new file that only its owner can read, and keeps later master keys there.
// If something is at path already, the error is [ErrExist].
func (k *Keyring) Save(path string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	text := hex.EncodeToString(k.masters[0].Authentication) + "\n"
	for _, master := range k.masters[1:] {
		text += rotatedLine(master)
	}
	if err := private.Create(path, []byte(text)); err != nil {
		return err
	}
	k.path = path
	return nil
}

func rotatedLine(master security.KeyPair) string {
	return rotatedMark + hex.EncodeToString(master.Authentication) + " " + hex.EncodeToString(master.Generation) + "\n"
}

// First returns the master key to give a store that has none.
func (k *Keyring) First() security.Key {
	k.mu.Lock()
	defer k.mu.Unlock()
	return bytes.Clone(k.masters[0].Authentication)
}

// Format implements [fmt.Formatter].
func (*Keyring) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(keys)") }

func (k *Keyring) newestFirst() []security.KeyPair {
	k.mu.Lock()
	defer k.mu.Unlock()
	masters := slices.Clone(k.masters)
	slices.Reverse(masters)
	return masters
}

// add returns once the key would survive a power cut.
func (k *Keyring) add(master security.KeyPair) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.path != "" {
		if err := private.Append(k.path, []byte(rotatedLine(master))); err != nil {
			return fmt.Errorf("the master key stays, because the new one cannot be kept: %w", err)
		}
	}
	k.masters = append(k.masters, master)
	return nil
}
