package bulk

import (
	"context"
	"fmt"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/schedule/parallel"
)

// AtOnce is how many objects a command works on at a time.
const AtOnce = 8

// Blame names the object in an error, if there is one.
func Blame(entry client.Entry, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", output.Label(entry), err)
}

// Each does one thing to many objects, under a progress bar.
func Each(ctx context.Context, s *session.Session, title string, entries []client.Entry, do func(context.Context, client.ID) error) error {
	bar := progress.New(s.Stderr, title, int64(len(entries)), false)
	defer bar.End()
	return OneByOne(ctx, bar, entries, do)
}

// OneByOne does one thing to many objects with a call each, and counts them on bar.
func OneByOne(ctx context.Context, bar *progress.Bar, entries []client.Entry, do func(context.Context, client.ID) error) error {
	return parallel.Count(ctx, AtOnce, len(entries), func(ctx context.Context, i int) error {
		if err := do(ctx, entries[i].ID); err != nil {
			return Blame(entries[i], err)
		}
		bar.Add(1)
		return nil
	})
}
