package parallel

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCallsRunUpToTheLimitAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sum atomic.Int64
		start := time.Now()
		require.NoError(t, Count(t.Context(), 4, 10, func(_ context.Context, i int) error {
			time.Sleep(time.Second)
			sum.Add(int64(i))
			return nil
		}))
		assert.EqualValues(t, 45, sum.Load())
		assert.Equal(t, 3*time.Second, time.Since(start))
	})
}

func TestTheFirstFailureStopsTheRest(t *testing.T) {
	failure := errors.New("failure")
	var started atomic.Int64
	err := Count(t.Context(), 2, 1000, func(ctx context.Context, i int) error {
		started.Add(1)
		if i == 1 {
			return failure
		}
		<-ctx.Done()
		return ctx.Err()
	})
	assert.Equal(t, failure, err)
	assert.LessOrEqual(t, started.Load(), int64(2))
}

func TestWorkThatWasCutShortNeverPassesForDone(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	err := Slice(ctx, 1, []int{1, 2, 3}, func(context.Context, int) error {
		cancel()
		return nil
	})
	assert.ErrorIs(t, err, context.Canceled)
}
