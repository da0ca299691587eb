package main

import (
	"context"

	"github.com/spf13/cobra"
)

func (a *app) formatCommand() *cobra.Command {
	var capacityText string
	var yes bool
	command := a.connected(&cobra.Command{
		Use:   "format",
		Short: "Erase the whole device",
		Long:  "Erase every partition and object on the device. A new store needs no formatting.",
	}, func(ctx context.Context, _ []string) error {
		if a.partitionRef != "" {
			return usagef("format erases every partition; for one, use 'osdtarget partition rm'")
		}
		capacity, err := parseSize(capacityText)
		if err != nil {
			return err
		}
		if err := a.confirm(ctx, yes, "erases everything on %s", quote(a.url())); err != nil {
			return err
		}
		if err := a.osd.Format(ctx, uint64(capacity)); err != nil {
			return err
		}
		attrs, err := a.osd.Get(ctx, "capacity")
		if err == nil {
			a.report(record{"capacity": attrs["capacity"].Uint()}, "Formatted, with room for %s", size(attrs["capacity"].Int()))
		}
		return err
	})
	command.Flags().StringVar(&capacityText, "capacity", "0", "hold at most `SIZE`, such as 10GiB; 0 is all the room there is")
	yesFlag(command, &yes)
	return command
}

func (a *app) flushCommand() *cobra.Command {
	return a.connected(&cobra.Command{
		Use:   "flush",
		Short: "Make every change so far survive a power cut",
		Long: `Make every change so far survive a power cut. Any change survives a kill of the
target without this, and put, cp and append flush by themselves.`,
	}, func(ctx context.Context, _ []string) error {
		err := a.osd.Flush(ctx)
		if err == nil {
			a.report(record{"flushed": true}, "Flushed")
		}
		return err
	})
}
