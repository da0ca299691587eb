// Package chap is the security stage of an iSCSI login (RFC 7143, sections 9.2.1
// and 12.1.3), for both ends. It turns keys into keys and does no I/O.
//
//	initiator                          target
//	AuthMethod=CHAP                    AuthMethod=CHAP
//	CHAP_A=5,7                         CHAP_A=7 CHAP_I=id CHAP_C=challenge
//	CHAP_N=name CHAP_R=response
//	  and if mutual: CHAP_I, CHAP_C    CHAP_N=name CHAP_R=response
//
// A response is the hash of the identifier, the secret and the challenge. No
// error quotes a response or an unknown name, which may be a misplaced secret.
package chap

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strconv"
	"strings"

	"osdtarget/scsi/iscsi/internal/keys"
)

const (
	method = "CHAP"

	keyAlgorithm = "CHAP_A"
	keyID        = "CHAP_I"
	keyChallenge = "CHAP_C"
	keyName      = "CHAP_N"
	keyResponse  = "CHAP_R"

	withMD5, withSHA256 = 5, 7
	maxBinaryLen        = 1024
)

var algorithms = map[int]func() hash.Hash{withMD5: md5.New, withSHA256: sha256.New}

// Split parts the keys of the security stage from the others.
func Split(text keys.Text) (security, others keys.Text) {
	for _, p := range text {
		if slices.Contains([]string{keys.AuthMethod, keyAlgorithm, keyID, keyChallenge, keyName, keyResponse}, p.Key) {
			security = append(security, p)
		} else {
			others = append(others, p)
		}
	}
	return security, others
}

// Credential is a name and its secret. The zero value is none.
type Credential struct {
	Name string
	// secret is a pointer because fmt prints only its address, whatever the verb.
	secret *string
}

// NewCredential takes a name and a secret as they are.
func NewCredential(name, secret string) Credential { return Credential{Name: name, secret: &secret} }

// IsSet reports whether c is a credential at all.
func (c Credential) IsSet() bool { return c.secret != nil }

// SharesSecret reports whether both are set and have one secret.
func (c Credential) SharesSecret(other Credential) bool {
	return c.IsSet() && other.IsSet() && *c.secret == *other.secret
}

type challenge struct {
	newHash func() hash.Hash
	id      byte
	value   []byte
}

// newChallenge returns a random challenge as long as the hash, which is what initiators expect.
func newChallenge(newHash func() hash.Hash) challenge {
	random := make([]byte, 1+newHash().Size())
	_, _ = rand.Read(random) // it never fails
	return challenge{newHash: newHash, id: random[0], value: random[1:]}
}

func parseChallenge(newHash func() hash.Hash, text keys.Text) (challenge, error) {
	id, ok := keys.Number(text.Get(keyID))
	if !ok || id > 0xFF {
		return challenge{}, fmt.Errorf("%s is not a number from 0 to 255", keyID)
	}
	value, err := parseBinary(text, keyChallenge)
	return challenge{newHash: newHash, id: byte(id), value: value}, err
}

func (c challenge) keys() keys.Text {
	return keys.Text{{Key: keyID, Value: strconv.Itoa(int(c.id))}, {Key: keyChallenge, Value: formatBinary(c.value)}}
}

func (c challenge) response(who Credential) []byte {
	h := c.newHash()
	h.Write(slices.Concat([]byte{c.id}, []byte(*who.secret), c.value))
	return h.Sum(nil)
}

func (c challenge) answer(who Credential) keys.Text {
	return keys.Text{{Key: keyName, Value: who.Name}, {Key: keyResponse, Value: formatBinary(c.response(who))}}
}

var errUnknownName = errors.New("the CHAP name is unknown")

// verify returns the name of the candidate that answered. It does the same work
// for each, so the time that it takes does not tell which names exist.
func (c challenge) verify(answer keys.Text, candidates ...Credential) (string, error) {
	response, err := parseBinary(answer, keyResponse)
	if err != nil {
		return "", err
	}
	name, known, proven := answer.Get(keyName), 0, 0
	for _, who := range candidates {
		named := subtle.ConstantTimeCompare([]byte(name), []byte(who.Name))
		known |= named
		proven |= named & subtle.ConstantTimeCompare(response, c.response(who))
	}
	switch {
	case proven == 1:
		return name, nil
	case known == 1:
		return "", fmt.Errorf("the CHAP secret of %q is wrong", name)
	}
	return "", errUnknownName
}

func formatBinary(b []byte) string { return "0x" + hex.EncodeToString(b) }

// parseBinary reads a value in hex or base64 (section 6.1).
func parseBinary(text keys.Text, key string) (b []byte, err error) {
	value := text.Get(key)
	prefix, digits := value[:min(2, len(value))], value[min(2, len(value)):]
	switch prefix {
	case "0x", "0X":
		b, err = hex.DecodeString(strings.Repeat("0", len(digits)%2) + digits)
	case "0b", "0B":
		b, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(digits, "="))
	}
	if err != nil || len(b) == 0 || len(b) > maxBinaryLen {
		return nil, fmt.Errorf("%s is not 1 to %d bytes in hex or base64", key, maxBinaryLen)
	}
	return b, nil
}

// step is what an end waits for.
type step uint8

const (
	awaitingMethod step = iota
	awaitingAlgorithm
	awaitingResponse
	finished
)

var keysOfStep = [...][]string{
	awaitingMethod:    {keys.AuthMethod},
	awaitingAlgorithm: {keyAlgorithm, keyID, keyChallenge},
	awaitingResponse:  {keyName, keyResponse, keyID, keyChallenge},
	finished:          nil,
}

func (s step) checkTurn(text keys.Text) error {
	for _, p := range text {
		if !slices.Contains(keysOfStep[s], p.Key) {
			return fmt.Errorf("%s came out of turn", p.Key)
		}
	}
	return nil
}

func hasChallenge(text keys.Text) bool {
	return slices.ContainsFunc(text, func(p keys.Pair) bool { return p.Key == keyID || p.Key == keyChallenge })
}
