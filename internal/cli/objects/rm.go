package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/osdcmd/wire"
)

func RmCommand(s *session.Session) *cobra.Command {
	var recursive bool
	command := s.Connected(&cobra.Command{
		Use:        "rm OBJECT...",
		SuggestFor: []string{"remove", "delete"},
		Short:      "Remove objects",
		Long:       "Remove objects. If one of them does not exist, none is removed.",
		Example: `  osdtarget rm run7.dat 0x10004
  osdtarget rm -r runs/may
  osdtarget query status=failed --ids | xargs osdtarget rm`,
	}, func(ctx context.Context, args []string) error {
		entries, err := bulk.SelectAll(ctx, s, args, recursive)
		if err != nil {
			return err
		}
		err = removeAll(ctx, s, entries)
		if err == nil {
			s.ReportObjects("Removed", entries, "")
		}
		return err
	})
	command.Flags().BoolVarP(&recursive, "recursive", "r", false, "remove folders too")
	return command
}

// removeAll removes objects in batches. Where the device refuses one, which then has
// changed nothing, it goes through those objects one by one, up to any that is at fault.
func removeAll(ctx context.Context, s *session.Session, entries []client.Entry) error {
	bar := progress.New(s.Stderr, "removing", int64(len(entries)), false)
	defer bar.End()
	for group := range slices.Chunk(entries, wire.MaxBatchOps) {
		batch := s.Partition.NewAtomicBatch()
		for _, entry := range group {
			batch.Remove(s.Partition.Object(entry.ID))
		}
		_, err := batch.Commit(ctx)
		if _, refused := errors.AsType[*wire.Error](err); refused || errors.Is(err, client.ErrTooLarge) {
			err = bulk.OneByOne(ctx, bar, group, func(ctx context.Context, id client.ID) error {
				return s.Partition.Object(id).Remove(ctx)
			})
		} else if err == nil {
			bar.Add(int64(len(group)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
