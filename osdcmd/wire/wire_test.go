package wire

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	require.NoError(t, err)
	return b
}

// The expected bytes here are written from docs/wire.md, not from the encoder's output.
func TestRequestBytes(t *testing.T) {
	for name, c := range map[string]struct {
		request  Request
		cdb, out string // the CDB from byte 8 to 79
	}{
		"WRITE with scatter/gather and lists": {
			Request{
				CDB:          CDB{Action: Write, FUA: true, KeepTimestamps: true, Partition: 0x10000, Object: 1 << 63, Length: 3, Address: 5},
				Continuation: Continuation{Scatter: []Range{{9, 3}}},
				Data:         []byte("abc"), Format: FormatLists,
				Get: []AttrID{UserLength}, Set: []Attr{{UserName, []byte("x")}}, Retrieved: Range{0, 64},
			},
			`8886 08 30 7f 000000 0000000000010000 8000000000000000 0000000000000003 0000000000000005 00000040
			00000010 b0000009 00000040 00000000 00000020 b000000b 00000000`,
			`01008886` + strings.Repeat("00", 36) + `0001 0000 00000010 0000000000000009 0000000000000003
			616263 0000000000
			01000000 00000000 00000001 00000082
			09000000 00000000 00000001 00000009 000000000000 0001 78 00000000000000`,
		},
		"QUERY": {
			Request{
				CDB:          CDB{Action: Query, Partition: 0x10000, Object: 0x10001, Length: 100},
				Continuation: Continuation{Query: &QueryList{All: true, Criteria: []Criterion{{ID: AttrID{0x10000, 1}, Min: []byte{1}, Max: []byte{2, 3}}}}},
				Format:       FormatLists,
			},
			`88a0 00 30 00 000000 0000000000010000 0000000000010001 0000000000000064 0000000000000000 00000048
			00000000 ffffffff 00000000 ffffffff 00000000 ffffffff 00000000`,
			`010088a0` + strings.Repeat("00", 36) + `0002 0001 00000017 01000000 0000 000f 00010000 00000001 0001 01 0002 0203 00`,
		},
		"one value in the CDB": {
			Request{CDB: CDB{Action: SetAttributes}, Format: FormatValue, Set: []Attr{{RootName, []byte("hi")}}},
			`888f 00 10 00 000000` + strings.Repeat("00", 36) + `90000001 00000009 0002 6869` + strings.Repeat("00", 16), "",
		},
		"a page and a value": {
			Request{
				CDB: CDB{Action: List, Options: ListAttr, ListID: 7}, Format: FormatPage,
				GetPage: CurrentCommandPage, Retrieved: Range{4096, 76}, Set: []Attr{{RootName, []byte("hi")}},
			},
			`8883 00 60 00 000000` + strings.Repeat("00", 32) + `00000007 fffffffe 0000004c b0000200 90000001 00000009 00000002 00000000`, "6869",
		},
	} {
		t.Run(name, func(t *testing.T) {
			cdb, out, err := c.request.Encode()
			require.NoError(t, err)
			assert.Equal(t, unhex(t, "7f000000000000e4"+c.cdb+strings.Repeat("00", 156)), cdb)
			assert.Equal(t, hex.EncodeToString(unhex(t, c.out)), hex.EncodeToString(out))

			var parsed Request
			require.NoError(t, ParseRequest(&parsed, cdb, out))
			parsed.Data, c.request.Data = nil, nil
			assert.Equal(t, c.request, parsed)
		})
	}
}

func TestOffsetFields(t *testing.T) {
	for raw, want := range map[string]uint64{"b0000200": 4096, "00000001": 256, "f0000001": 128, "7fffffff": 0xFFFFFFF << 15} {
		got, err := decodeOffset(unhex(t, raw), 0)
		require.NoError(t, err)
		assert.Equal(t, want, got, raw)
	}
	for _, raw := range []string{"ffffffff", "a0000001", "80000000"} {
		_, err := decodeOffset(unhex(t, raw), 0)
		assert.Error(t, err, raw)
	}
}

func TestErrorBytes(t *testing.T) {
	e := &Error{
		Key: scsi.RecoveredError, Code: scsi.ReadPastEnd, Reason: "end", Field: FieldAddress, Attrs: []AttrID{UserName},
		Info: 5, HasInfo: true, Partition: 0x10000, Object: 0x10001, NotStarted: StepGet, Completed: StepValidate,
	}
	data := e.Sense().Bytes()
	assert.Equal(t, unhex(t, `72 01 3b17 00000049
		061e 000000000000 00000010 80000000 0000000000010000 0000000000010001
		010a 0000 0000000000000005   0206 0000 c0 0028 00   080e 000000000000 00000001 00000009   8003 656e64`), data)
	parsed, err := ParseError(data)
	require.NoError(t, err)
	assert.Equal(t, e, parsed)
}

func TestReplyBytes(t *testing.T) {
	listing, err := ParseListing(unhex(t, `0000000000000100 0000000000010002 00000007 000000 8a
		0000000000010001 80 0000000000 0018 00000001 00000009 000000000000 0001 78 00000000000000`))
	require.NoError(t, err)
	assert.Equal(t, Listing{
		Len: 264, Next: 0x10002, ListID: 7, Kind: UserObject, WithAttrs: true, Changed: true,
		Objects: []ObjectAttrs{{0x10001, UserObject, []Attr{{UserName, []byte("x")}}}},
	}, listing)
	assert.Equal(t, unhex(t, "0000000000000100 0000000000010002 00000007 000000 8a"), listing.Header())

	assert.Equal(t, unhex(t, "0000000000000014 000000 84"), MatchesHeader(2))
	ids, total, err := ParseMatches(unhex(t, "0000000000000014 000000 84 0000000000010001 000000"))
	require.NoError(t, err)
	assert.Equal(t, []ID{0x10001}, ids)
	assert.EqualValues(t, 2, total)

	assert.Equal(t, unhex(t, "0000000000000010 0000 0002 00000009 0000000000000004"), Extent{Hole, 9, 4}.Append(MapHeader(1)))
}

func TestKnownAttrsAreOrderedAndNamedOnce(t *testing.T) {
	for _, kind := range []Kind{Root, Partition, Collection, UserObject} {
		names := map[string]bool{}
		for _, info := range KnownAttrs() {
			if info.ID.Page.Suits(kind) {
				assert.False(t, names[info.Name], info.Name)
				names[info.Name] = true
				assert.Len(t, info.ID.Page.Identification(), PageNameLen)
			}
		}
	}
	for i := 1; i < len(knownAttrs); i++ {
		assert.Negative(t, knownAttrs[i-1].ID.Compare(knownAttrs[i].ID))
	}
}
