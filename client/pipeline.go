package client

import (
	"context"
	"iter"
	"sync"
	"time"

	"osdtarget/internal/schedule/parallel"
)

const (
	// smallWindow is how many commands without object data one call keeps in flight.
	smallWindow = 16
	// finishTimeout bounds a step that goes on after its context has ended.
	finishTimeout = 30 * time.Second
)

// inOrder runs fetch for 0 up to count, window at a time, and yields the results
// in order. Fetch i+window starts only when result i has been used.
func inOrder[T any](count, window int, fetch func(i int) (T, error)) iter.Seq2[T, error] {
	type result struct {
		value T
		err   error
	}
	return func(yield func(T, error) bool) {
		var running sync.WaitGroup
		defer running.Wait()
		slots := make([]chan result, min(count, window))
		start := func(i int) {
			running.Go(func() {
				value, err := fetch(i)
				slots[i%window] <- result{value, err}
			})
		}
		for i := range slots {
			slots[i] = make(chan result, 1)
			start(i)
		}
		for i := range count {
			r := <-slots[i%window]
			if !yield(r.value, r.err) {
				return
			}
			if i < count-window {
				start(i + window)
			}
		}
	}
}

// forEach runs do on every item, several at a time, and starts no more after a failure.
// Calls under way are left to finish, and work that was all done is no failure even if ctx has ended since.
func forEach[T any](ctx context.Context, items []T, do func(T) error) error {
	return parallel.Slice(context.WithoutCancel(ctx), smallWindow, items, func(_ context.Context, item T) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return do(item)
	})
}

// finish runs a step that would leave debris if the end of ctx cut it short.
func finish(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), finishTimeout)
	defer cancel()
	return step(ctx)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
