package async_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"osdtarget/client"
	"osdtarget/client/async"
	"osdtarget/osdtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func Example() {
	ctx := context.Background()
	target, err := osdtest.Start()
	if err != nil {
		panic(err)
	}
	defer func() { _ = target.Close() }()
	runs := target.Client.Partition(client.DefaultPartition)

	group := async.NewGroup(1) // one at a time, so that the second has to wait
	put := func(name string, data io.Reader) *async.Request[*client.Object] {
		return async.Submit(ctx, group, func(ctx context.Context) (*client.Object, error) { return runs.Put(ctx, name, data, nil) })
	}
	data, instrument := io.Pipe()
	first, second := put("first", data), put("second", strings.NewReader("never stored"))
	first.Then(func(_ *client.Object, err error) { fmt.Println("first has ended:", err) })

	_, _ = io.WriteString(instrument, "readings")
	fmt.Println("cancelled:", first.Cancel(), second.Cancel())
	_ = instrument.Close()
	fmt.Println(group.Wait(ctx))
	// Output:
	// cancelled: false true
	// first has ended: <nil>
	// cancelled before it started
}

// Each call is two commands, so one that was cut would leave the counters apart.
func TestCancelledCallsNeverRanOrRanWhole(t *testing.T) {
	const rounds, calls = 40, 32
	ctx, p := t.Context(), osdtest.New(t).Client.Partition(client.DefaultPartition)
	first, err := p.CreateMany(ctx, 2*rounds)
	require.NoError(t, err)
	outcomes := map[bool]int{}
	for round := range client.ID(rounds) {
		counters := []*client.Object{p.Object(first + 2*round), p.Object(first + 2*round + 1)}
		group, requests := async.NewGroup(3), make([]*async.Request[struct{}], calls)
		submitting, stop := context.WithCancel(ctx)
		var racers sync.WaitGroup
		var callbacks atomic.Int32
		for i := range requests {
			requests[i] = group.Go(submitting, func(ctx context.Context) error {
				_, before := counters[0].FetchAndAdd(ctx, 1<<i)
				_, after := counters[1].FetchAndAdd(ctx, 1<<i)
				return errors.Join(before, after)
			})
			requests[i].Then(func(struct{}, error) { callbacks.Add(1) })
		}
		for i, r := range requests[4:] {
			racers.Go(func() {
				<-requests[i].Done() // about when a worker reaches for r
				canceled := r.Cancel()
				_, err := r.Wait(ctx)
				assert.Equal(t, canceled, errors.Is(err, async.ErrCanceled))
			})
		}
		<-requests[round%8].Done()
		racers.Go([]func(){stop, func() { group.Cancel() }, func() {}}[round%3])
		racers.Wait()
		if err := group.Wait(ctx); err != nil {
			require.ErrorIs(t, err, async.ErrCanceled)
		}
		stop()
		assert.EqualValues(t, calls, callbacks.Load())
		var ran uint64
		for i, r := range requests {
			_, err := r.Wait(ctx)
			if outcomes[err == nil]++; err == nil {
				ran |= 1 << i
			}
		}
		for _, counter := range counters {
			sum, err := counter.FetchAndAdd(ctx, 0)
			require.NoError(t, err)
			require.Equal(t, ran, sum)
		}
	}
	assert.Len(t, outcomes, 2, "some ran and some did not")
}

func TestDepthOrderAndFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, started := async.NewGroup(2), time.Now()
		submitting, stop := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer stop()
		var requests []*async.Request[time.Duration]
		for i := range 7 {
			requests = append(requests, async.Submit(submitting, group, func(ctx context.Context) (time.Duration, error) {
				at := time.Since(started)
				if time.Sleep(time.Second); i == 5 {
					return at, io.ErrShortWrite
				}
				return at, ctx.Err()
			}))
		}
		assert.ErrorIs(t, group.Wait(submitting), context.DeadlineExceeded)
		_, err := requests[4].Wait(submitting)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorIs(t, group.Wait(t.Context()), io.ErrShortWrite, "a failure outranks a cancel")
		var results []string
		for _, r := range requests {
			results = append(results, fmt.Sprint(r.Wait(submitting)))
		}
		assert.Equal(t, []string{"0s <nil>", "0s <nil>", "1s <nil>", "1s <nil>", "2s <nil>", "2s short write", "0s cancelled before it started"}, results)
	})
}

func TestSubmitWaitsForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, release, started := async.NewGroup(1), make(chan struct{}), time.Now()
		call := func(context.Context) error { <-release; return nil }
		for range 1 + 65536 {
			group.Go(context.Background(), call)
		}
		brief, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		_, err := group.Go(brief, call).Wait(t.Context())
		assert.ErrorIs(t, err, async.ErrCanceled)
		assert.Equal(t, time.Second, time.Since(started))
		assert.Equal(t, 65536, group.Cancel())
		close(release)
		assert.ErrorIs(t, group.Wait(t.Context()), async.ErrCanceled)
	})
}
