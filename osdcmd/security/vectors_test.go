package security

import (
	"bytes"
	"encoding/hex"
	"math/big"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestExampleValues(t *testing.T) {
	seed := []byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19}
	pair := KeyPair{Generation: bytes.Repeat([]byte{0x0B}, 20)}.Derive(wire.HMACSHA1, seed)
	assert.Equal(t, "48c01ecb4df3cc54e48ed290024d0545411e06a6", hex.EncodeToString(pair.Generation))
	assert.Equal(t, "e377d441e8d2e950379c48338495f1837c3a3a2d", hex.EncodeToString(pair.Authentication))

	capability := wire.Capability{Method: wire.CapKey, Kind: wire.Partition, Permissions: wire.MayManageDevice | wire.MaySetPolicy}
	credential := Issue(pair.Authentication, capability, SystemID(bytes.Repeat([]byte{0x53}, 20)))
	assert.Equal(t, "3db9d8285107261869eced3b721f5c0318dd2165", hex.EncodeToString(credential.Key))

	signed, err := Sign(&wire.Request{}, nil, []Credential{credential}, bytes.Repeat([]byte{0x54}, 16), time.Now())
	require.NoError(t, err)
	cdb := signed.Command.CDB
	assert.Equal(t, []byte{0: 0x02, 2: 0x01, 48: 0x02, 50: 0xA0, 55: 0x20, 103: 0}, cdb[80:184])
	assert.Equal(t, "59e9f2118dfa2a1dc181d611d436d855a1731665", hex.EncodeToString(cdb[184:204]))
	assert.Equal(t, make([]byte, 12+12), cdb[204:228])
}

// arctanOfInverse returns arctan(1/x) times one.
func arctanOfInverse(x int64, one *big.Int) *big.Int {
	sum, power := new(big.Int), new(big.Int).Quo(one, big.NewInt(x))
	for n := int64(1); power.Sign() != 0; n += 2 {
		sum.Add(sum, new(big.Int).Quo(power, big.NewInt(n)))
		power.Quo(power, big.NewInt(-x*x))
	}
	return sum
}

// RFC 3526 defines it as 2^2048 - 2^1984 - 1 + 2^64 * (floor(2^1918 * pi) + 124476).
func TestPrimeIsTheSafePrimeOfGroup14(t *testing.T) {
	const guardBits = 64
	twoTo := func(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }
	one := twoTo(1918 + guardBits)
	pi := new(big.Int).Sub(new(big.Int).Lsh(arctanOfInverse(5, one), 4), new(big.Int).Lsh(arctanOfInverse(239, one), 2)) // Machin's formula
	want := pi.Rsh(pi, guardBits).Add(pi, big.NewInt(124476)).Lsh(pi, 64)
	want.Add(want, twoTo(2048)).Sub(want, twoTo(1984)).Sub(want, twoTo(0))
	assert.Equal(t, want.Text(16), prime.Text(16))
	assert.True(t, prime.ProbablyPrime(0) && new(big.Int).Rsh(prime, 1).ProbablyPrime(0))
}

func TestSeedIsTheSharedSecretAndTheSystemID(t *testing.T) {
	e, system := NewExchange(), SystemID{1, 2, 3}
	value := func(n *big.Int) []byte { return n.FillBytes(make([]byte, 256)) }
	seed, err := e.Seed(value(big.NewInt(8)), system) // the other side's secret is 3
	require.NoError(t, err)
	shared := new(big.Int).Exp(new(big.Int).SetBytes(e.Public), big.NewInt(3), prime)
	assert.Equal(t, append(value(shared), system[:]...), []byte(seed))

	for below, want := range []error{ErrExchangeValue, ErrExchangeValue, nil} {
		_, err := e.Seed(value(new(big.Int).Sub(prime, big.NewInt(int64(below)))), system)
		assert.Equal(t, want, err, below)
	}
}

// FuzzVerify answers a signed command without its key. Nothing may pass for a success.
func FuzzVerify(f *testing.F) {
	extras := []wire.Attr{{ID: wire.CurrentCheckValue, Value: make([]byte, 32)}, {ID: wire.CurrentDataLen, Value: make([]byte, 8)}}
	for _, listType := range []wire.ListType{wire.ValueList, wire.MultiObjectList} {
		list := wire.AppendListHeader(make([]byte, 8), listType, wire.AttrsLen(extras))
		if listType == wire.MultiObjectList {
			list = append(list, make([]byte, entryHeaderLen)...)
		}
		f.Add(false, wire.AppendAttrs(list, extras), []byte(nil))
		f.Add(true, append(wire.AppendAttrs(list, extras), make([]byte, 200)...), []byte(nil))
	}
	sense := scsi.Sense{Key: scsi.RecoveredError, Descriptors: []scsi.Descriptor{{Type: 0x07, Body: bytes.Repeat([]byte{1}, 32)}}}
	f.Add(false, []byte("data"), sense.Bytes())
	f.Fuzz(func(t *testing.T, isAllData bool, reply, sense []byte) {
		capability := wire.Capability{Method: wire.CommandResponse}
		if isAllData {
			capability.Method = wire.AllData
		}
		request := wire.Request{CDB: wire.CDB{Action: wire.Read, Length: 8}, Get: []wire.AttrID{wire.UserLength}}
		in := make([]byte, request.RetrieveAfter(8, 64))
		signed, err := Sign(&request, in, []Credential{Issue(Key("secret"), capability, SystemID{})}, nil, time.Now())
		require.NoError(t, err)
		result := scsi.Result{DataInLen: copy(signed.Command.DataIn, reply)}
		if len(sense) > 0 {
			result.Status, result.Sense = scsi.CheckCondition, sense
		}
		if result, err = signed.Verify(result); err == nil {
			require.Equal(t, scsi.CheckCondition, result.Status)
			require.Zero(t, result.DataInLen)
		}
		require.Equal(t, make([]byte, len(in)), in)
	})
}
