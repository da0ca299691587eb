package client_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdtest"
)

func ensured[T any](value T, _ bool, err error) T { return must(value, err) }

func TestLockerUsers(t *testing.T) {
	t.Parallel()
	ctx, target := t.Context(), osdtest.New(t, osdtest.WithUsers("alice", "bob", "root"), osdtest.WithAdministrators("root"))
	bob := target.DialAs(t, "bob")
	vault := ensured(target.Client.EnsurePartition(ctx, "vault", client.Attrs{"users": client.String("alice")}))
	assert.NotEqual(t, client.DefaultPartition, vault.ID())
	_, err := bob.LookupPartition(ctx, "vault")
	assert.ErrorIs(t, err, client.ErrNotExist)
	assert.ErrorIs(t, bob.Partition(vault.ID()).SetUsers(ctx), client.ErrNotExist)
	assert.ErrorIs(t, bob.Format(ctx, 0), client.ErrPermission)

	assert.ErrorContains(t, vault.SetUsers(ctx, ""), "one word")
	assert.ErrorContains(t, vault.SetUsers(ctx, "alice bob"), "one word")
	require.NoError(t, vault.SetUsers(ctx, "alice", "bob"))
	assert.Equal(t, []string{"alice", "bob"}, must(must(bob.LookupPartition(ctx, "vault")).Users(ctx)))
	assert.NoError(t, target.DialAs(t, "root").Format(ctx, 0))
}

func TestReservations(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := osd.Partition(client.DefaultPartition)
	assert.ErrorContains(t, p.Reserve(ctx, 101), "0 to 100%")
	assert.ErrorContains(t, p.ReserveTransfer(ctx, 1, time.Time{}), "not a time in the future")
	one, other := ensured(osd.EnsurePartition(ctx, "one", nil)), ensured(osd.EnsurePartition(ctx, "other", nil))
	require.NoError(t, one.Reserve(ctx, 60))
	assert.ErrorIs(t, other.Reserve(ctx, 41), client.ErrOverbooked)
	// The default rate is 500 MiB a second.
	deadline := time.Now().Add(time.Hour).Truncate(time.Millisecond).UTC()
	assert.ErrorIs(t, other.ReserveTransfer(ctx, 250*3600<<20, deadline), client.ErrOverbooked)
	require.NoError(t, other.ReserveTransfer(ctx, 98*3600<<20, deadline))
	assert.Equal(t, client.Reservation{Percent: 20, Bytes: 98 * 3600 << 20, Deadline: deadline}, must(other.Reservation(ctx)))
	require.NoError(t, one.Reserve(ctx, 0))
	assert.Zero(t, must(one.Reservation(ctx)))
	assert.NoError(t, other.Reserve(ctx, 100))
}

func TestRacingEnsuresMakeOneObject(t *testing.T) {
	ctx, p := setup(t)
	var racers sync.WaitGroup
	var mu sync.Mutex
	ids, creators := map[client.ID]bool{}, []int64{}
	for i := range int64(8) {
		racers.Go(func() {
			o, created, err := p.EnsureObject(ctx, "log", client.Attrs{"creator": client.Int(i)})
			mu.Lock()
			defer mu.Unlock()
			if ids[must(o, err).ID()] = true; created {
				creators = append(creators, i)
			}
		})
	}
	racers.Wait()
	assert.Len(t, ids, 1)
	assert.Equal(t, []int64{must(must(p.Lookup(ctx, "log")).Get(ctx, "creator"))["creator"].Int()}, creators)
}

func TestMapsKeepNamesApart(t *testing.T) {
	ctx, p := setup(t)
	runs := p.Map("runs")
	loose, may := ensured(p.EnsureCollection(ctx, "may", nil)), ensured(runs.Ensure(ctx, "may", nil))
	ensured(runs.Ensure(ctx, "june", nil))
	ensured(p.Map("logs").Ensure(ctx, "may", nil))
	assert.Equal(t, may.ID(), ensured(runs.Ensure(ctx, "may", nil)).ID())
	assert.Equal(t, may.ID(), must(runs.Lookup(ctx, "may")).ID())
	assert.Equal(t, loose.ID(), must(p.LookupCollection(ctx, "may")).ID())
	assert.Equal(t, []string{"may", "june"}, column(t, "name", runs.Collections(ctx, "name")))
	_, _, err := p.EnsureCollection(ctx, "may\x00runs", nil)
	assert.ErrorContains(t, err, "NUL")

	require.NoError(t, may.Add(ctx, ensured(p.EnsureObject(ctx, "a", nil)).ID()))
	assert.Equal(t, 2, must(runs.Remove(ctx)))
	for _, gone := range []*client.Map{runs, p.Map("")} {
		_, err = gone.Remove(ctx)
		assert.ErrorIs(t, err, client.ErrNotExist)
	}
	assert.Equal(t, []string{"", "logs"}, column(t, "map", p.Collections(ctx, "map")))
	assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))
}
