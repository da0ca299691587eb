package client_test

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

func TestEveryKindOfKeyRoundTrips(t *testing.T) {
	ctx, p := setup(t)
	attrs := client.Attrs{
		"count": client.Int(math.MinInt64), "ratio": client.Float(-0.25), "note": client.String(""), "größe": client.String("é"),
		"when": client.Time(time.Unix(-5, 7)), "digest": client.Bytes([]byte{0, 1}),
		"name": client.String("a b "), "counter": client.Uint(math.MaxUint64), "0x10000:0x1": client.Bytes([]byte{9}),
	}
	object := must(p.Create(ctx, client.AnyID, attrs))
	all := must(object.Get(ctx, client.AllAttrs))
	assert.Subset(t, all, attrs)
	assert.WithinDuration(t, time.Now(), all["created"].Time(), time.Hour)
	assert.NotContains(t, all, "0x1:0x0", "page names are not attributes of the object")
	assert.Equal(t, client.Attrs{"65536:1": client.Bytes([]byte{9})}, must(object.Get(ctx, "65536:1", "65536:2")))
	assert.Equal(t, client.Attrs{"0x10000:0x1": client.Bytes([]byte{9})}, must(object.Get(ctx, "0x10000:*")))

	require.NoError(t, object.Set(ctx, client.Attrs{"note": {}}))
	assert.Empty(t, must(object.Get(ctx, "note")))
}

func TestNamesKeepTheirTypesWhileInUse(t *testing.T) {
	ctx, p := setup(t)
	set := func(o *client.Object, v client.Value) error { return o.Set(ctx, client.Attrs{"t": v}) }
	typeOf := func() wire.ValueType { return must(p.Definitions(ctx))[0].Type }
	a, b := must(p.Create(ctx, client.AnyID, nil)), must(p.Create(ctx, client.AnyID, nil))

	require.NoError(t, set(a, client.Literal("372")))
	assert.Equal(t, wire.Integer, typeOf())
	require.NoError(t, set(b, client.Literal("372.5")))
	require.NoError(t, set(a, client.Int(372)))
	assert.Equal(t, wire.Float, typeOf())
	assert.Equal(t, client.Float(372), must(a.Get(ctx, "t"))["t"])

	for _, wrong := range []client.Value{client.Literal("hot"), client.String("1"), client.Float(math.NaN()), client.Literal("NaN")} {
		assert.ErrorIs(t, set(a, wrong), client.ErrType)
		assert.ErrorIs(t, errOf(collect(p.Query(ctx, where(client.Equal("t", wrong))))), client.ErrType)
	}
	assert.ErrorIs(t, a.Set(ctx, client.Attrs{"other": client.Int(1), "t": client.Literal("hot")}), client.ErrType)
	assert.Len(t, must(p.Definitions(ctx)), 1, "a refused set defines nothing")

	require.NoError(t, errors.Join(set(a, client.Value{}), b.Remove(ctx), set(a, client.Literal("hot"))))
	assert.Equal(t, wire.String, typeOf())
	require.NoError(t, set(a, client.Literal("0123")))
	assert.Equal(t, client.String("0123"), must(a.Get(ctx, "t"))["t"])
}

func TestBadKeysAreExplained(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, client.Attrs{"temperature": client.Int(1)}))
	for key, want := range map[string]string{
		"temprature": "did you mean temperature?", "temp": "did you mean temperature?", "lngth": "did you mean length?",
		"colour": "the partition has temperature", "1:x": "page:number",
	} {
		err := errOf(object.Get(ctx, key))
		assert.ErrorIs(t, err, client.ErrUnknownAttr)
		assert.ErrorContains(t, err, want)
	}
	for key, want := range map[string]string{"a b": "no spaces", "": "1 to 255", "length": "only truncating", "created": "only the device"} {
		assert.ErrorContains(t, object.Set(ctx, client.Attrs{key: client.Int(1)}), want)
	}
	assert.ErrorContains(t, p.Set(ctx, client.Attrs{"colour": client.Int(1)}), "only objects")
	assert.ErrorContains(t, object.Set(ctx, client.Attrs{"long": client.Bytes(make([]byte, 65533))}), "the limit is 65534")
}

func TestRacingClientsAgreeOnNamesAndTypes(t *testing.T) {
	ctx, p := setup(t)
	var racers sync.WaitGroup
	for i := range 12 {
		racers.Go(func() {
			object := must(p.Create(ctx, client.AnyID, client.Attrs{
				fmt.Sprint("own", i): client.Int(int64(i)), "shared": client.Literal([]string{"1", "1.5"}[i%2]),
			}))
			if err := object.Set(ctx, client.Attrs{"contested": []client.Value{client.Int(1), client.String("hot")}[i%2]}); err != nil {
				assert.ErrorIs(t, err, client.ErrType)
			}
		})
	}
	racers.Wait()
	definitions := must(p.Definitions(ctx))
	require.Len(t, definitions, 14)
	assert.Equal(t, wire.Definition{Name: "shared", Type: wire.Float}, definitions[13])
	for i := range 12 {
		key := fmt.Sprint("own", i)
		assert.Equal(t, []string{fmt.Sprint(i)}, column(t, key, p.Query(ctx, where(client.Has(key)), key)))
	}
	for _, entry := range must(collect(p.Objects(ctx, "contested"))) {
		if v, ok := entry.Attrs["contested"]; ok {
			assert.Equal(t, definitions[0].Type, v.Type())
		}
	}
}

func TestValueIsTakenBackIfItsNameWasRetypedJustBefore(t *testing.T) {
	t.Parallel()
	ctx, target := t.Context(), osdtest.New(t)
	rival := must(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
	sets := 0
	p := tapped(t, target, func(action wire.Action, _ *scsi.Command) error {
		if action == wire.SetAttributes {
			if sets++; sets == 2 { // after the definition, before the value
				return rival.Set(ctx, client.Attrs{"t": client.String("hot")})
			}
		}
		return nil
	})
	object := must(p.Create(ctx, client.AnyID, nil))
	assert.ErrorIs(t, object.Set(ctx, client.Attrs{"t": client.Int(1)}), client.ErrType)
	assert.Equal(t, []string{"hot", ""}, column(t, "t", p.Objects(ctx, "t")))
}

func TestQueriesOnTheDevice(t *testing.T) {
	ctx, p := setup(t)
	for i, name := range []string{"a", "a/x", "ab", "b"} {
		object := must(p.Create(ctx, client.AnyID, client.Attrs{
			"name": client.String(name), "label": client.String(name), "0x10000:1": client.String(name), "n": client.Int(int64(i - 2)),
		}))
		require.NoError(t, object.Truncate(ctx, int64(i)*256))
	}
	check := func(query client.Query, want ...string) {
		t.Helper()
		assert.Equal(t, want, column(t, "name", p.Query(ctx, query, "name")))
	}
	for _, key := range []string{"name", "label", "0x10000:1"} {
		check(where(client.Below(key, client.String("ab"))), "a", "a/x")
		check(where(client.Above(key, client.String("a"))), "a/x", "ab", "b")
		check(where(client.HasPrefix(key, client.String("a"))), "a", "a/x", "ab")
		check(where(client.Below(key, client.String(""))))
	}
	check(where(client.Between("n", client.Float(-1.5), client.Int(0))), "a/x", "ab")
	check(where(client.Above("n", client.Int(-2)), client.Below("n", client.Int(1))), "a/x", "ab")
	check(where(client.Below("length", client.Int(512))), "a", "a/x")
	check(where(client.Below("length", client.Int(0))))
	check(where(client.Above("length", client.Int(256))), "ab", "b")
	check(where(client.Above("created", client.Time(time.Now().Add(time.Hour)))))
	check(client.Query{Any: true, Where: []client.Condition{client.Equal("n", client.Int(1)), client.AtMost("length", client.Int(0))}}, "a", "b")
}
