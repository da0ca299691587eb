package wire_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

var fullCapability = wire.Capability{
	KeyVersion: 0xA, Algorithm: wire.HMACSHA256, Method: wire.AllData, Expiry: 0x010203040506, Audit: [20]byte{0xA1, 19: 0xA2},
	Discriminator: [12]byte{0xD1, 11: 0xD2}, Created: 0x111213141516, Kind: wire.UserObject, Permissions: wire.MayRead | wire.MayRemoveAll,
	AllowedAttrs: 0x21, Tag: 0x22, BootEpoch: 0x23, Partition: 0x24, Object: 0x25, Range: wire.Range{Length: 0x26, Offset: 0x27},
}

func TestCapabilityBytes(t *testing.T) {
	want := "02 a2 03 00 010203040506 a1" + strings.Repeat("00", 18) + "a2 d1" + strings.Repeat("00", 10) + "d2 111213141516 80 8004 00000000 10" +
		"00000021 00000022 0023 000000000000 0000000000000024 0000000000000025 0000000000000026 0000000000000027"
	assert.Equal(t, strings.ReplaceAll(want, " ", ""), hex.EncodeToString(fullCapability.Bytes()))
	parsed, err := wire.ParseCapability(fullCapability.Bytes())
	require.NoError(t, err)
	assert.Equal(t, fullCapability, parsed)
}

func FuzzCapability(f *testing.F) {
	f.Add(fullCapability.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := wire.ParseCapability(b)
		if err != nil {
			return
		}
		again, err := wire.ParseCapability(c.Bytes())
		require.NoError(t, err)
		require.Equal(t, c, again)
	})
}

// FuzzSignedRequest reads a command as a device does before and after it has checked the signature. Both must see the same.
func FuzzSignedRequest(f *testing.F) {
	var setKey, exchange, change wire.Request
	setKey.SetNewKey(wire.NewKey{Level: wire.WorkingKey, Version: 3, Seed: [20]byte{1, 19: 2}})
	exchange.SetMasterKeyStep(wire.MasterKeyStep{ClientValue: []byte("client")})
	change.SetMasterKeyStep(wire.MasterKeyStep{Step: 1, ClientValue: []byte("client"), DeviceValue: []byte("device")})
	copying := wire.Request{CDB: wire.CDB{Action: wire.CopyUserObjects}, Get: []wire.AttrID{wire.UserLength}, Set: []wire.Attr{{ID: wire.UserName}}}
	copying.Sources, copying.Capabilities = []wire.CopySource{{Object: 1}}, fullCapability.Bytes()
	for _, r := range []wire.Request{setKey, exchange, change, copying} {
		cdb, out, err := r.Encode()
		require.NoError(f, err)
		f.Add(cdb, out)
	}
	f.Fuzz(func(t *testing.T, start, out []byte) {
		cdb := make([]byte, wire.CDBLen)
		copy(cdb, start)
		e := wire.ParseEnvelope(cdb)
		segment, hasSegment := e.Segment.In(out)
		require.LessOrEqual(t, len(wire.ExtensionCapabilities(segment)), len(segment))
		var r wire.Request
		if wire.ParseRequest(&r, cdb, out) != nil {
			return
		}
		require.True(t, hasSegment)
		require.NotEmpty(t, r.Needs(1))
		require.False(t, len(r.Get) > 0 && e.GetList.Length == 0, "a get list would go unsigned")
		require.False(t, r.Format == wire.FormatLists && len(r.Set) > 0 && e.SetList.Length == 0, "a set list would go unsigned")
		if r.Action == wire.SetKey {
			key := r.NewKey()
			require.Equal(t, cdb[25:52], append(key.Identifier[:], key.Seed[:]...))
		}
		if step, _, err := r.MasterKeyStep(); err == nil && r.Action == wire.SetMasterKey {
			used := r.Data[:r.UsedDataLen()]
			require.True(t, bytes.Contains(used, step.ClientValue) && bytes.Contains(used, step.DeviceValue))
		}
		if value, err := wire.ParseExchangeReply(out); err == nil {
			require.True(t, bytes.HasPrefix(out, wire.ExchangeReply(value)))
		}
	})
}
