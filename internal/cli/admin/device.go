package admin

import (
	"context"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

func FormatCommand(s *session.Session) *cobra.Command {
	var capacityText string
	var yes bool
	command := s.Connected(&cobra.Command{
		Use:   "format",
		Short: "Erase the whole device",
		Long:  "Erase every partition and object on the device. A new store needs no formatting.",
	}, func(ctx context.Context, _ []string) error {
		if s.PartitionRef != "" {
			return usage.Errorf("format erases every partition; for one, use 'osdtarget partition rm'")
		}
		capacity, err := syntax.Size(capacityText)
		if err != nil {
			return err
		}
		if err := s.Confirm(ctx, yes, "erases everything on %s", output.Quote(s.URL())); err != nil {
			return err
		}
		if err := s.OSD.Format(ctx, uint64(capacity)); err != nil {
			return err
		}
		attrs, err := s.OSD.Get(ctx, "capacity")
		if err == nil {
			s.Report(output.Fields{"capacity": attrs["capacity"].Uint()}, "Formatted, with room for %s", output.Size(attrs["capacity"].Int()))
		}
		return err
	})
	command.Flags().StringVar(&capacityText, "capacity", "0", "hold at most `SIZE`, such as 10GiB; 0 is all the room there is")
	session.YesFlag(command, &yes)
	return command
}

func FlushCommand(s *session.Session) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use:   "flush",
		Short: "Make every change so far survive a power cut",
		Long: `Make every change so far survive a power cut. Any change survives a kill of the
target without this, and put, cp and append flush by themselves.`,
	}, func(ctx context.Context, _ []string) error {
		err := s.OSD.Flush(ctx)
		if err == nil {
			s.Report(output.Fields{"flushed": true}, "Flushed")
		}
		return err
	})
}
