package attrkey

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

func TestRaw(t *testing.T) {
	for key, want := range map[string]wire.AttrID{
		"0x10000:010": {Page: 0x10000, Number: 10},
		"0X1F:+2":     {Page: 31, Number: 2},
		"1:*":         {Page: 1, Number: wire.AllNumbers},
		"*":           {Page: wire.AllPages, Number: wire.AllNumbers},
	} {
		got, ok := Raw(key)
		assert.True(t, ok, key)
		assert.Equal(t, want, got, key)
	}
	for _, key := range []string{"", "1", "1:", ":1", "1:2:3", "-1:1", "0x100000000:1", "a:1", "**:1"} {
		_, ok := Raw(key)
		assert.False(t, ok, key)
	}
}

func TestCutType(t *testing.T) {
	for _, c := range []struct {
		text, key string
		valueType wire.ValueType
	}{
		{text: "zip", key: "zip"},
		{text: "1:2", key: "1:2"},
		{text: "zip:string", key: "zip", valueType: wire.String},
		{text: "1:2:int", key: "1:2", valueType: wire.Integer},
	} {
		key, valueType, err := CutType(c.text)
		require.NoError(t, err)
		assert.Equal(t, c.key, key)
		assert.Equal(t, c.valueType, valueType, c.text)
	}
	_, _, err := CutType("zip:text")
	assert.ErrorContains(t, err, `"text" is not a type`)
}

func TestEachBuiltInIsFoundByItsNameAndKind(t *testing.T) {
	for _, kind := range []wire.Kind{wire.Root, wire.Partition, wire.Collection, wire.UserObject} {
		for _, info := range wire.KnownAttrs() {
			found, _ := BuiltIn(kind, info.Name)
			assert.Equal(t, Belongs(info.ID, kind), found == info, "%s of a %v", info.Name, kind)
		}
	}
}
