package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

func (a *app) atomicCommand() *cobra.Command {
	return parent("atomic", "Count or lock on an object, safely among many clients",
		a.onObject(&cobra.Command{
			Use:   "add OBJECT [DELTA]",
			Short: "Add DELTA, or 1, to the object's counter and print what it was",
			Example: `  ticket=$(osdtarget atomic add jobs)
  osdtarget atomic add jobs -- -1`,
		}, a.atomicAdd),
		a.onObject(&cobra.Command{
			Use:     "swap OBJECT EXPECTED NEW",
			Short:   "Set the object's swap-value to NEW, or fail if it is not EXPECTED",
			Example: "  osdtarget atomic swap lock 0 $$ && echo 'the lock is ours'",
		}, a.atomicSwap))
}

func (a *app) atomicAdd(ctx context.Context, object *client.Object, args []string) (err error) {
	delta := int64(1)
	if len(args) > 1 {
		if delta, err = strconv.ParseInt(args[1], 10, 64); err != nil {
			return usagef("DELTA is a whole number, not %q", args[1])
		}
	}
	previous, err := object.FetchAndAdd(ctx, delta)
	if err == nil {
		a.report(record{"previous": previous}, "%d", previous)
	}
	return err
}

func (a *app) atomicSwap(ctx context.Context, object *client.Object, args []string) error {
	expected, expectedErr := parseUint(args[1])
	next, nextErr := parseUint(args[2])
	if errors.Join(expectedErr, nextErr) != nil {
		return usagef("EXPECTED and NEW are whole numbers from 0 up, not %q and %q", args[1], args[2])
	}
	previous, err := object.CompareAndSwap(ctx, expected, next)
	if err != nil {
		return err
	}
	if previous != expected {
		return fmt.Errorf("not swapped: the swap-value of %s is %d, not %d", quote(args[0]), previous, expected)
	}
	a.report(record{"previous": previous}, "Swapped %d for %d", previous, next)
	return nil
}
