package describe

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

func TestKeyCommandsShowTheirMethodAndNoSeed(t *testing.T) {
	secret := bytes.Repeat([]byte{0x77}, wire.ExchangeValueLen)
	var setKey, exchange, change wire.Request
	setKey.SetNewKey(wire.NewKey{Level: wire.WorkingKey, Version: 3, Identifier: wire.KeyID{6: 1}, Seed: [20]byte(secret)})
	exchange.SetMasterKeyStep(wire.MasterKeyStep{ClientValue: secret})
	change.SetMasterKeyStep(wire.MasterKeyStep{Step: 1, ClientValue: secret, DeviceValue: secret})
	for want, request := range map[string]wire.Request{
		"SET KEY key=working version=3 identifier=00000000000001 security=cmdrsp": setKey,
		"SET MASTER KEY step=0 security=cmdrsp":                                   exchange,
		"SET MASTER KEY step=1 security=cmdrsp":                                   change,
	} {
		cdb, out, err := request.Encode()
		require.NoError(t, err)
		cdb[82] = 2
		var parsed wire.Request
		require.NoError(t, wire.ParseRequest(&parsed, cdb, out))
		assert.Equal(t, want, Line(&parsed))
		assert.Len(t, Command(&parsed), 1+len(parameters(&parsed)), "it adds only the name")
	}
	reply, err := Reply(&exchange, wire.ExchangeReply(secret))
	require.NoError(t, err)
	assert.Empty(t, reply)
}
