package osdtest_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdtest"
)

// given stops an example at an error that it is not about.
func given[T any](value T, err error) T {
	succeed(err)
	return value
}

func succeed(err error) {
	if err != nil {
		panic(err)
	}
}

func textOf(object *client.Object) string {
	var text strings.Builder
	given(object.Download(context.Background(), &text))
	return text.String()
}

func ExampleTarget_Restart() {
	ctx, target := context.Background(), given(osdtest.Start())
	defer func() { succeed(target.Close()) }()
	log := given(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
	given(log.Append(ctx, []byte("before, ")))
	succeed(target.Restart())
	given(log.Append(ctx, []byte("after")))
	fmt.Println(textOf(log))
	// Output: before, after
}

// A log must be flushed before its entries are relied on. Many seeds prove it.
func ExampleTarget_PowerCut() {
	ctx, target := context.Background(), given(osdtest.Start(osdtest.WithDisk(16<<20)))
	defer func() { succeed(target.Close()) }()
	lost := map[string]bool{}
	for seed := range uint64(16) {
		log := given(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
		given(log.Append(ctx, []byte("flushed")))
		succeed(log.Flush(ctx))
		given(log.Append(ctx, []byte("hoped")))
		succeed(target.PowerCut(seed))
		for _, entry := range []string{"flushed", "hoped"} {
			lost[entry] = lost[entry] || !strings.Contains(textOf(log), entry)
		}
	}
	fmt.Println("ever lost:", lost)
	// Output: ever lost: map[flushed:false hoped:true]
}

func ExampleWithDisk() {
	ctx, target := context.Background(), given(osdtest.Start(osdtest.WithDisk(16<<20)))
	defer func() { succeed(target.Close()) }()
	p := target.Client.Partition(client.DefaultPartition)
	report := given(p.Put(ctx, "report", strings.NewReader("short"), nil))
	_, err := p.Put(ctx, "report", bytes.NewReader(make([]byte, 16<<20)), nil)
	fmt.Println(errors.Is(err, client.ErrNoSpace), textOf(report))
	// Output: true short
}

func ExampleTarget_SetClock() {
	ctx, target := context.Background(), given(osdtest.Start())
	defer func() { succeed(target.Close()) }()
	target.SetClock(time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC))
	log := given(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
	target.AdvanceClock(36 * time.Hour)
	given(log.Append(ctx, []byte("later")))
	fmt.Println(given(log.Get(ctx, "created", "modified")))
	// Output: map[created:2030-01-01T00:00:00Z modified:2030-01-02T12:00:00Z]
}

func ExampleWithSlowDisk() {
	ctx, target := context.Background(), given(osdtest.Start(osdtest.WithSlowDisk(10_000_000, 8*time.Millisecond)))
	defer func() { succeed(target.Close()) }()
	start := time.Now()
	given(target.Client.Partition(client.DefaultPartition).Put(ctx, "a", bytes.NewReader(make([]byte, 1_000_000)), nil))
	fmt.Println(time.Since(start) > 100*time.Millisecond)
	// Output: true
}

func TestASeedRepeatsItsLoss(t *testing.T) {
	survivors := func(seed uint64) string {
		ctx, target := t.Context(), osdtest.New(t, osdtest.WithDisk(16<<20))
		log := given(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
		require.NoError(t, log.Flush(ctx))
		for i := range 100 {
			given(log.Append(ctx, fmt.Appendf(nil, "%d ", i)))
		}
		require.NoError(t, target.PowerCut(seed))
		return textOf(log)
	}
	outcomes := map[string]bool{}
	for seed := range uint64(12) {
		left := survivors(seed)
		assert.Equal(t, left, survivors(seed))
		outcomes[left] = true
	}
	assert.Greater(t, len(outcomes), 1)
}

func TestPowerCutNeedsASimulatedDisk(t *testing.T) {
	assert.ErrorContains(t, osdtest.New(t).PowerCut(1), "WithDisk")
	_, err := osdtest.Start(osdtest.WithDisk(1 << 20))
	assert.ErrorContains(t, err, "at least")
}

// interruption runs when a put has read all that comes before it.
type interruption func() error

func (i interruption) Read([]byte) (int, error) {
	succeed(i())
	return 0, io.EOF
}

func TestAPutAcrossAStopIsWholeOrFails(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t, osdtest.WithDisk(64<<20))
	p, half := target.Client.Partition(client.DefaultPartition), strings.Repeat("new!", 1<<18)
	put := func(stop interruption) error {
		_, err := p.Put(ctx, "a", io.MultiReader(strings.NewReader(half), stop, strings.NewReader(half)), nil)
		return err
	}
	object := given(p.Put(ctx, "a", strings.NewReader("old"), nil))
	for seed := range uint64(8) {
		assert.Error(t, put(func() error { return target.PowerCut(seed) }))
		assert.Equal(t, "old", textOf(object))
	}
	require.NoError(t, put(target.Restart))
	assert.True(t, textOf(object) == half+half)
}

func TestAFullDiskRecovers(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t, osdtest.WithDisk(8<<20))
	p := target.Client.Partition(client.DefaultPartition)
	assert.Equal(t, client.Int(8<<20), given(target.Client.Get(ctx, "capacity"))["capacity"])
	log := given(p.Create(ctx, client.AnyID, nil))
	var err error
	for err == nil {
		_, err = log.Append(ctx, make([]byte, 100_000))
	}
	require.ErrorIs(t, err, client.ErrNoSpace)
	assert.InDelta(t, 3.5*(1<<20), given(log.Get(ctx, "length"))["length"].Float(), 1<<19)
	require.NoError(t, errors.Join(target.Restart(), log.Remove(ctx)))
	assert.Eventually(t, func() bool {
		_, err := p.Put(ctx, "next", bytes.NewReader(make([]byte, 2<<20)), nil)
		return err == nil
	}, time.Minute, 20*time.Millisecond)
}

func TestAReservationLapsesByTheClock(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t)
	now := time.Date(2001, time.January, 1, 0, 0, 0, 0, time.UTC)
	target.SetClock(now)
	first, second := given(target.Client.CreatePartition(ctx, client.AnyID, nil)), given(target.Client.CreatePartition(ctx, client.AnyID, nil))
	require.NoError(t, first.ReserveTransfer(ctx, 400<<20, now.Add(time.Second)))
	require.ErrorIs(t, second.Reserve(ctx, 50), client.ErrOverbooked)
	target.AdvanceClock(time.Second)
	assert.NoError(t, second.Reserve(ctx, 50))
}
