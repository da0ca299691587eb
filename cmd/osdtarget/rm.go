package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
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
		err = a.eachObject(ctx, "removing", entries, func(ctx context.Context, id client.ID) error {
			return a.partition.Object(id).Remove(ctx)
		})
		if err == nil {
			a.reportObjects("Removed", entries, "")
		}
		return err
	})
	command.Flags().BoolVarP(&recursive, "recursive", "r", false, "remove folders too")
	return command
}

// eachObject does one thing to many objects, under a progress bar.
func (a *app) eachObject(ctx context.Context, title string, entries []client.Entry, do func(context.Context, client.ID) error) error {
	bar := a.newProgress(title, int64(len(entries)), false)
	defer bar.end()
	return inParallel(ctx, len(entries), func(ctx context.Context, i int) error {
		if err := do(ctx, entries[i].ID); err != nil {
			return fmt.Errorf("%s: %w", label(entries[i]), err)
		}
		bar.add(1)
		return nil
	})
}
