package wire_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

func TestLocationsCutAnywhereGiveWholeEntries(t *testing.T) {
	all := wire.Locations{Entries: []wire.Location{
		{Offset: 1, Length: 2, Pool: "safe", Object: "data.0", ObjectOffset: 3, OSDs: []int{2, 0, 1}},
		{Offset: 1 << 40, Length: 5, Object: "attrs.db"},
	}}
	const headerLen = 16
	reply := all.Bytes()
	for length := range len(reply) + 1 {
		got, err := wire.ParseLocations(reply[:length])
		if length < headerLen {
			assert.Error(t, err)
			continue
		}
		require.NoError(t, err)
		assert.Equal(t, length < len(reply), got.More)
		for i, entry := range got.Entries {
			assert.Equal(t, all.Entries[i], entry)
		}
		assert.True(t, got.More || len(got.Entries) == len(all.Entries))
	}
}

func TestPoolsOnTheWire(t *testing.T) {
	pool := wire.Pool{Name: "ec", DataChunks: 2, CodingChunks: 1}
	value := pool.Append(nil)
	assert.Equal(t, "\x00\x00\x00\x02\x00\x01\x00\x02ec", string(value))
	pools, err := wire.ParsePools(pool.Append(value))
	require.NoError(t, err)
	assert.Equal(t, []wire.Pool{pool, pool}, pools)
	_, err = wire.ParsePools(value[:len(value)-1])
	assert.Error(t, err)
}
