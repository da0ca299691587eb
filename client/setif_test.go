package client_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func TestOneOfRacingSetIfsWins(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, nil))
	var racers sync.WaitGroup
	var wins, winner atomic.Int64
	for i := range int64(16) {
		racers.Go(func() {
			_, matched, err := object.SetIf(ctx, "owner", client.Value{}, client.Attrs{"owner": client.Int(i), "copy": client.Int(i)})
			if assert.NoError(t, err) && matched {
				wins.Add(1)
				winner.Store(i)
			}
		})
	}
	racers.Wait()
	require.EqualValues(t, 1, wins.Load())
	won := client.Int(winner.Load())
	require.Equal(t, client.Attrs{"owner": won, "copy": won}, must(object.Get(ctx, "owner", "copy")))

	previous, matched, err := object.CompareAndSwapAttr(ctx, "owner", client.Int(99), client.Int(100), client.Attrs{"copy": client.Int(-1)})
	require.NoError(t, err)
	require.False(t, matched)
	require.Equal(t, won, previous)
	require.Equal(t, client.Attrs{"owner": won, "copy": client.Int(-1)}, must(object.Get(ctx, "owner", "copy")))
}

func TestDifferencesFromASnapshot(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Put(ctx, "a", strings.NewReader(strings.Repeat("x", 4000)), nil))
	before := must(p.Snapshot(ctx, client.AnyID, nil)).Object(object.ID())
	var want []client.Extent
	for at := int64(1); at < 3000; at += 2 { // more than one reply holds
		require.NoError(t, object.Clear(ctx, at, 1))
		want = append(want, client.Extent{Offset: at, Length: 1, Hole: true})
	}
	require.Equal(t, want, must(collect(object.Differences(ctx, before))))
}
