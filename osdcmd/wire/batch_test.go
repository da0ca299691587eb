package wire

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var sampleBatch = []BatchOp{
	{
		Code: BatchWrite, Condition: OrCreate, By: ByName, Name: "abc", Offset: 5, Data: []byte("hello"),
		Get: []AttrID{UserLength}, Set: []Attr{{ID: AttrID{Page: 0x10000, Number: 2}, Value: []byte("v")}},
	},
	{Code: BatchMove, Object: 0x10001, Source: 0x10002, Data: []byte{}},
	{Code: BatchRead, Condition: OrSkip, By: ByResult, Result: 1, Length: 9, Data: []byte{}},
}

func TestBatchBytes(t *testing.T) {
	request := Request{CDB: CDB{Action: Batch}, Batch: sampleBatch}
	cdb, out, err := request.Encode()
	require.NoError(t, err)
	assert.Equal(t, unhex(t, "8f86"), cdb[8:10])
	assert.Equal(t, unhex(t, `0000000000000003
		03 02 01 00 00000005 0000000000000000 0000000000000005 0000000000000000 0003 0001 00000018
		6162630000000000 00000001 00000082 00010000 00000002 0000000000000001 7600000000000000 68656c6c6f000000
		05 00 00 00 00000000 0000000000010001 0000000000000000 0000000000010002 0000 0000 00000000
		07 01 02 00 00000000 0000000000000001 0000000000000000 0000000000000009 0000 0000 00000000`), out)
	assert.Len(t, out, BatchHeaderLen+sampleBatch[0].Len()+sampleBatch[1].Len()+sampleBatch[2].Len())

	var parsed Request
	require.NoError(t, ParseRequest(&parsed, cdb, out))
	assert.Equal(t, sampleBatch, parsed.Batch)
	for length := range out {
		assert.ErrorContains(t, ParseRequest(&parsed, cdb, out[:length]), "do not fit", length)
	}
}

func TestBatchReplyBytes(t *testing.T) {
	reply := unhex(t, `04 00 000000000000 00000000 00000002 0000000000010000 0000000000000002
		01 03 000000000000 00000018 00000003 0000000000010001 0000000000000007
		0000000000000000
		00000001 00000009 0000000000000001 6100000000000000 78797a0000000000`)
	results, err := ParseBatchResults(reply, 2)
	require.NoError(t, err)
	require.Equal(t, []BatchResult{
		{Status: BatchDamaged, Object: 0x10000, Length: 2},
		{Status: BatchCreated, Versioned: true, Ambiguous: true, Object: 0x10001, Length: 7, Attrs: []Attr{{ID: UserName, Value: []byte("a")}}, Data: []byte("xyz")},
	}, results)
	assert.Equal(t, reply[:2*BatchResultLen], results[1].AppendHeader(results[0].AppendHeader(nil, 0, 2), 24, 3))
	_, err = ParseBatchResults(reply[:len(reply)-6], 2)
	assert.ErrorContains(t, err, "ends within result 1")
}

func TestBatchLimits(t *testing.T) {
	cdb, _, err := (&Request{CDB: CDB{Action: Batch}}).Encode()
	require.NoError(t, err)
	for want, ops := range map[string][]BatchOp{
		"1025 operations":           make([]BatchOp, MaxBatchOps+1),
		"more than 8192 attributes": slices.Repeat([]BatchOp{{Get: make([]AttrID, MaxBatchAttrs/2+1)}}, 2),
		"take 16777256 bytes":       {{Data: make([]byte, MaxBatchLen)}},
		"a name has 1 to 4096":      {{Name: strings.Repeat("x", MaxFoundNameLen+1)}},
	} {
		_, _, err := (&Request{CDB: CDB{Action: Batch}, Batch: ops}).Encode()
		assert.ErrorContains(t, err, want)
		out := be.AppendUint64(nil, uint64(len(ops)))
		for _, op := range ops {
			out = op.append(out)
		}
		assert.ErrorContains(t, ParseRequest(new(Request), cdb, out), want)
	}
}

func FuzzBatch(f *testing.F) {
	cdb, out, err := (&Request{CDB: CDB{Action: Batch}, Batch: sampleBatch}).Encode()
	require.NoError(f, err)
	f.Add(out)
	f.Fuzz(func(t *testing.T, out []byte) { checkParse(t, cdb, out) })
}
