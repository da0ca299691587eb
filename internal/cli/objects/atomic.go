package objects

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

func AtomicCommand(s *session.Session) *cobra.Command {
	return usage.Parent("atomic", "Count or lock on an object, safely among many clients",
		s.OnObject(&cobra.Command{
			Use:   "add OBJECT [DELTA]",
			Short: "Add DELTA, or 1, to the object's counter and print what it was",
			Example: `  ticket=$(osdtarget atomic add jobs)
  osdtarget atomic add jobs -- -1`,
		}, func(ctx context.Context, object *client.Object, args []string) error {
			return atomicAdd(ctx, s, object, args)
		}),
		s.OnObject(&cobra.Command{
			Use:     "swap OBJECT EXPECTED NEW",
			Short:   "Set the object's swap-value to NEW, or fail if it is not EXPECTED",
			Example: "  osdtarget atomic swap lock 0 $$ && echo 'the lock is ours'",
		}, func(ctx context.Context, object *client.Object, args []string) error {
			return atomicSwap(ctx, s, object, args)
		}))
}

func atomicAdd(ctx context.Context, s *session.Session, object *client.Object, args []string) (err error) {
	delta := int64(1)
	if len(args) > 1 {
		if delta, err = strconv.ParseInt(args[1], 10, 64); err != nil {
			return usage.Errorf("DELTA is a whole number, not %q", args[1])
		}
	}
	previous, err := object.FetchAndAdd(ctx, delta)
	if err == nil {
		s.Report(output.Fields{"previous": previous}, "%d", previous)
	}
	return err
}

func atomicSwap(ctx context.Context, s *session.Session, object *client.Object, args []string) error {
	expected, expectedErr := syntax.Uint(args[1])
	next, nextErr := syntax.Uint(args[2])
	if errors.Join(expectedErr, nextErr) != nil {
		return usage.Errorf("EXPECTED and NEW are whole numbers from 0 up, not %q and %q", args[1], args[2])
	}
	previous, err := object.CompareAndSwap(ctx, expected, next)
	if err != nil {
		return err
	}
	if previous != expected {
		return fmt.Errorf("not swapped: the swap-value of %s is %d, not %d", output.Quote(args[0]), previous, expected)
	}
	s.Report(output.Fields{"previous": previous}, "Swapped %d for %d", previous, next)
	return nil
}
