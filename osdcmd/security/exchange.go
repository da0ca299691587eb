package security

import (
	"crypto/rand"
	"errors"
	"math/big"

	"osdtarget/osdcmd/wire"
)

// prime is that of group 14 in RFC 3526, whose generator is 2.
var prime, _ = new(big.Int).SetString(""+
	"FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DDEF9519B3CD3A431B302B0A6DF25F1437"+
	"4FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3DC2007CB8A163BF05"+
	"98DA48361C55D39A69163FA8FD24CF5F83655D23DCA3AD961C62F356208552BB9ED529077096966D670C354E4ABC9804F1746C08CA18217C32905E462E36CE3B"+
	"E39E772C180E86039B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6955817183995497CEA956AE515D2261898FA051015728E5A8AACAA68FFFFFFFFFFFFFFFF", 16)

// ErrExchangeValue says that the other side's public value is not one of the group's.
var ErrExchangeValue = errors.New("a public value has 256 bytes, and lies from 2 to the group's prime less 2")

// Exchange is one side of the Diffie-Hellman exchange that gives a new master key its seed. Use it once.
type Exchange struct {
	// Public is the value to send.
	Public  []byte
	private Key
}

// NewExchange starts one with a random secret.
func NewExchange() *Exchange {
	e := &Exchange{private: make(Key, 40)}
	_, _ = rand.Read(e.private) // it never fails
	e.Public = e.raise(big.NewInt(2))
	return e
}

func (e *Exchange) raise(base *big.Int) []byte {
	return new(big.Int).Exp(base, new(big.Int).SetBytes(e.private), prime).FillBytes(make([]byte, wire.ExchangeValueLen))
}

// Seed returns what to derive the new master key with, given the other side's public value.
func (e *Exchange) Seed(other []byte, system SystemID) (Key, error) {
	value, two := new(big.Int).SetBytes(other), big.NewInt(2)
	if len(other) != wire.ExchangeValueLen || value.Cmp(two) < 0 || value.Cmp(new(big.Int).Sub(prime, two)) > 0 {
		return nil, ErrExchangeValue
	}
	return append(e.raise(value), system[:]...), nil
}
