package client_test

import (
	"errors"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func TestJoiningAndLeaving(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, nil))
	var ids []client.ID
	var racers sync.WaitGroup
	for range 6 {
		collection := must(p.CreateCollection(ctx, client.AnyID, nil))
		ids = append(ids, collection.ID())
		racers.Go(func() { assert.NoError(t, collection.Add(ctx, object.ID())) })
	}
	racers.Wait()
	assert.Equal(t, ids, must(object.Collections(ctx)))

	first := p.Collection(ids[0])
	sameSlot := must(p.CreateCollection(ctx, ids[0]+0xFFFFFF00, client.Attrs{"name": client.String("far")}))
	require.NoError(t, errors.Join(first.Add(ctx, object.ID()), sameSlot.Add(ctx, object.ID())))
	assert.Len(t, must(object.Collections(ctx)), 7)
	require.NoError(t, errors.Join(first.Drop(ctx, object.ID()), first.Drop(ctx, object.ID()), first.Remove(ctx)))
	require.NoError(t, must(p.LookupCollection(ctx, "far")).ForceRemove(ctx))
	assert.Equal(t, ids[1:], must(object.Collections(ctx)))
}

func TestBulkCommands(t *testing.T) {
	for _, mode := range []string{"waiting", "with progress"} {
		t.Run(mode, func(t *testing.T) {
			ctx, p := setup(t)
			for n := range int64(5) {
				must(p.Create(ctx, client.AnyID, client.Attrs{"n": client.Int(n)}))
			}
			high := must(p.CreateTrackingCollection(ctx, client.AnyID, 0, nil))
			var last [2]int64
			if mode == "with progress" {
				high = high.WithProgress(func(done, total int64) { last = [2]int64{done, total} })
			}
			require.NoError(t, high.Fill(ctx, where(client.AtLeast("n", client.Int(2)))))
			require.NoError(t, high.SetMembers(ctx, client.Attrs{"tag": client.String("high")}))
			if mode == "with progress" {
				assert.Equal(t, [2]int64{3, 3}, last)
			}
			assert.Equal(t, []string{"", "", "high", "high", "high"}, column(t, "tag", p.Objects(ctx, "tag")))
			assert.Equal(t, must(collect(high.Members(ctx, "n", "tag"))), must(high.GetMembers(ctx, "n", "tag")))
			assert.ErrorIs(t, high.SetMembers(ctx, client.Attrs{"n": client.String("x")}), client.ErrType)

			twin := must(p.CreateTrackingCollection(ctx, client.AnyID, high.ID(), nil))
			lowest := client.Query{In: twin.ID(), Where: []client.Condition{client.Below("n", client.Int(3))}}
			assert.Equal(t, []string{"2"}, column(t, "n", p.Query(ctx, lowest, "n")))

			require.NoError(t, high.RemoveMembers(ctx))
			assert.Equal(t, []string{"0", "1"}, column(t, "n", p.Objects(ctx, "n")))
		})
	}
}
