// Package parallel runs many calls at once, up to a limit.
package parallel

import (
	"context"
	"iter"
	"slices"

	"golang.org/x/sync/errgroup"
)

// Each calls do for each item, up to limit at a time, and returns the first failure. After
// a failure, or once ctx ends, it starts no more, and the context of the calls under way ends.
func Each[T any](ctx context.Context, limit int, items iter.Seq[T], do func(context.Context, T) error) error {
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for item := range items {
		group.Go(func() error {
			if err := working.Err(); err != nil {
				return err
			}
			return do(working, item)
		})
		if working.Err() != nil {
			break
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err() // some items may have been left out
}

// Slice is [Each] for a slice. A single item costs no goroutine.
func Slice[T any](ctx context.Context, limit int, items []T, do func(context.Context, T) error) error {
	if len(items) == 1 && ctx.Err() == nil {
		return do(ctx, items[0])
	}
	return Each(ctx, limit, slices.Values(items), do)
}

// Count is [Each] for the numbers from 0 up to count.
func Count(ctx context.Context, limit, count int, do func(context.Context, int) error) error {
	return Each(ctx, limit, func(yield func(int) bool) {
		for i := 0; i < count && yield(i); {
			i++
		}
	}, do)
}
