package client_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func TestAdvise(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, client.Attrs{"text": client.String(""), "n": client.Int(1), "unused": client.String("x")}))
	require.NoError(t, object.Set(ctx, client.Attrs{"unused": {}}))
	for _, c := range []struct{ key, text, want string }{
		{key: "new", text: "12e3", want: "reads back as 12000"},
		{key: "new", text: "0x1f", want: "reads back as 31"},
		{key: "unused", text: "1.10", want: "reads back as 1.1;"},
		{key: "new", text: "", want: "will hold text"},
		{key: "new", text: "−5", want: "will hold text"},
		{key: "text", text: "90", want: "compares alphabetically"},
		{key: "n", text: "007", want: "holds numbers, so 007 reads back as 7"},
		{key: "N", text: "1", want: "differs from n only in case"},
		{key: "Length", text: "1", want: "differs from length only in case"},
		{key: "new", text: "007"}, {key: "new", text: "1.2.3"}, {key: "new", text: "372.5"}, {key: "new", text: "2026-03-01"},
		{key: "text", text: "007"}, {key: "text", text: "NA"}, {key: "n", text: "1.10"}, {key: "unused", text: "90"},
	} {
		advice := must(p.Advise(ctx, client.Attrs{c.key: client.Literal(c.text)}))
		if c.want == "" {
			assert.Empty(t, advice, c)
		} else if assert.Len(t, advice, 1, c) {
			assert.Contains(t, advice[0].Text, c.want)
		}
	}
	assert.Empty(t, must(p.Advise(ctx, client.Attrs{"text": client.String("90"), "new": client.String("")})))
}

func TestIdentifiersAreKeptOrWarnedOf(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, client.Attrs{"n": client.Float(0.5)}))
	for _, text := range []string{"007", "+4915112345678", "123456789012345678901234"} {
		require.NoError(t, object.Set(ctx, client.Attrs{"code": client.Literal(text)}))
		assert.Equal(t, client.Attrs{"code": client.String(text)}, must(object.Get(ctx, "code")))
		assert.Len(t, must(p.Advise(ctx, client.Attrs{"n": client.Literal(text)})), 1)
	}
}

func TestIntegersSurviveAmongFloats(t *testing.T) {
	ctx, p := setup(t)
	must(p.Create(ctx, client.AnyID, client.Attrs{"t": client.Float(0.5)}))
	for _, n := range []int64{372, -372, 1 << 60, 1<<60 + 1, math.MinInt64} {
		want := client.Int(n)
		got := must(must(p.Create(ctx, client.AnyID, client.Attrs{"t": want})).Get(ctx, "t"))["t"]
		assert.Equal(t, n, got.Int())
		assert.Equal(t, want.Uint(), got.Uint())
		assert.Equal(t, want.String(), got.String())
		assert.True(t, got.Equal(want))
	}
	assert.Zero(t, client.Float(372.5).Int())
	assert.Zero(t, client.Float(1<<63).Int())
}
