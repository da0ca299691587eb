package main

import (
	"context"

	"golang.org/x/sync/errgroup"
)

// atOnce is how many objects a command works on at a time.
const atOnce = 8

// inParallel runs do for 0 up to count, and stops at the first failure.
func inParallel(ctx context.Context, count int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := range count {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return do(ctx, i)
		})
	}
	return group.Wait()
}
