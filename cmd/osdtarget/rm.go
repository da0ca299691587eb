package main

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

func (a *app) rmCommand() *cobra.Command {
	var recursive bool
	command := a.connected(&cobra.Command{
		Use:        "rm OBJECT...",
		SuggestFor: []string{"remove", "delete"},
		Short:      "Remove objects",
		Long:       "Remove objects. If one of them does not exist, none is removed.",
		Example: `  osdtarget rm run7.dat 0x10004
  osdtarget rm -r runs/may
  osdtarget query status=failed --ids | xargs osdtarget rm`,
	}, func(ctx context.Context, args []string) error {
		entries, err := a.selectAll(ctx, args, recursive)
		if err != nil {
			return err
		}
		err = a.removeAll(ctx, entries)
		if err == nil {
			a.reportObjects("Removed", entries, "")
		}
		return err
	})
	command.Flags().BoolVarP(&recursive, "recursive", "r", false, "remove folders too")
	return command
}

// removeAll removes objects in batches. Where the device refuses one, which then has
// changed nothing, it goes through those objects one by one, up to any that is at fault.
func (a *app) removeAll(ctx context.Context, entries []client.Entry) error {
	bar := a.newProgress("removing", int64(len(entries)), false)
	defer bar.end()
	for group := range slices.Chunk(entries, wire.MaxBatchOps) {
		batch := a.partition.NewAtomicBatch()
		for _, entry := range group {
			batch.Remove(a.partition.Object(entry.ID))
		}
		_, err := batch.Commit(ctx)
		if _, refused := errors.AsType[*wire.Error](err); refused || errors.Is(err, client.ErrTooLarge) {
			err = oneByOne(ctx, bar, group, func(ctx context.Context, id client.ID) error {
				return a.partition.Object(id).Remove(ctx)
			})
		} else if err == nil {
			bar.add(int64(len(group)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// eachObject does one thing to many objects, under a progress bar.
func (a *app) eachObject(ctx context.Context, title string, entries []client.Entry, do func(context.Context, client.ID) error) error {
	bar := a.newProgress(title, int64(len(entries)), false)
	defer bar.end()
	return oneByOne(ctx, bar, entries, do)
}

// oneByOne does one thing to many objects with a call each, and counts them on bar.
func oneByOne(ctx context.Context, bar *progress, entries []client.Entry, do func(context.Context, client.ID) error) error {
	return inParallel(ctx, len(entries), func(ctx context.Context, i int) error {
		if err := do(ctx, entries[i].ID); err != nil {
			return blameObject(entries[i], err)
		}
		bar.add(1)
		return nil
	})
}
