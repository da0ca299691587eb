package describe

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

func TestLine(t *testing.T) {
	for want, r := range map[string]wire.Request{
		"FLUSH OSD":                        {CDB: wire.CDB{Action: wire.FlushOSD}},
		"service action 8FF0h length=5":    {CDB: wire.CDB{Action: 0x8FF0, Length: 5}, Data: []byte("hello")},
		"CREATE partition=0x10000 count=3": {CDB: wire.CDB{Action: wire.Create, Partition: 0x10000, Length: 3 << 48}},
		`BATCH operations=[{op=write name="a\n" or=create offset=3 data-length=2} {op=remove result=0}]`: {
			CDB: wire.CDB{Action: wire.Batch},
			Batch: []wire.BatchOp{
				{Code: wire.BatchWrite, Condition: wire.OrCreate, By: wire.ByName, Name: "a\n", Offset: 3, Data: []byte("hi")},
				{Code: wire.BatchRemove, By: wire.ByResult},
			},
		},
		`QUERY allocation=100 match=all where=[{attribute=length min=7}]`: {
			CDB: wire.CDB{Action: wire.Query, Length: 100},
			Continuation: wire.Continuation{Query: &wire.QueryList{
				All: true, Criteria: []wire.Criterion{{ID: wire.UserLength, Min: wire.UintValue(7, 8)}},
			}},
		},
		`SET ATTRIBUTES set={partition.name="\x1b[2J\nxxxxxxxxxxxxxxxxxxxxxxxxxxx"...+73} get=[*:* *:* *:* *:* *:* *:* *:* *:*...+92]`: {
			CDB: wire.CDB{Action: wire.SetAttributes},
			Set: []wire.Attr{{ID: wire.PartitionName, Value: []byte("\x1b[2J\n" + strings.Repeat("x", 100))}},
			Get: slices.Repeat([]wire.AttrID{{Page: wire.AllPages, Number: wire.AllNumbers}}, 100),
		},
	} {
		assert.Equal(t, want, Line(&r))
	}
}

func TestEveryNameFindsItsAttribute(t *testing.T) {
	for _, info := range wire.KnownAttrs() {
		found, _ := FindAttr(AttrName(info.ID), wire.UserObject)
		assert.Equal(t, info, found)
	}
}

func TestSense(t *testing.T) {
	e := wire.BadAttr(wire.UserUsed, "read-only")
	e.Partition, e.Completed, e.NotStarted = 0x10000, wire.StepValidate|wire.StepCapability, wire.StepGet
	f, err := Sense(e.Sense().Bytes())
	require.NoError(t, err)
	assert.Equal(t, `reason: read-only
key: ILLEGAL REQUEST (5h)
code: invalid field in parameter list (2600h)
attributes:
  used
partition: 0x10000
completed: validation, capability
not-started: get`, f.String())
}

func TestDamagedRepliesStayPrintable(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	attrs := []wire.Attr{{ID: wire.UserName, Value: []byte("abc")}, {ID: wire.UserCreated, Value: []byte("123456")}}
	good := wire.AppendAttrs(wire.AppendListHeader(wire.AppendID(wire.MatchesHeader(1), 7), wire.ValueList, wire.AttrsLen(attrs)), attrs)
	for _, action := range wire.Actions() {
		for length := range len(good) + 1 {
			in := slices.Clone(good)
			in[random.IntN(len(in))] = byte(random.Uint32())
			f, err := Reply(&wire.Request{CDB: wire.CDB{Action: action}, Retrieved: wire.Range{Offset: 20, Length: 99}}, in[:length])
			if err != nil {
				require.ErrorContains(t, err, "not a reply to")
				continue
			}
			require.NotRegexp(t, `[^\n\PC]`, f.String())
			_, err = json.Marshal(f)
			require.NoError(t, err)
		}
	}
}
