package history

import (
	"cmp"
	"context"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

// parseOptionalKeys reads the argument after the object. Without one, an operation is on all keys.
func parseOptionalKeys(op *wire.RecordOp, args []string) error {
	if len(args) < 2 {
		return nil
	}
	return syntax.RecordKeys(op, args[1])
}

func recordReadCommand(s *session.Session) *cobra.Command {
	command := &cobra.Command{Use: "read OBJECT [KEYS]", Short: "Show the records that have been written"}
	op := syntax.NewRecordOp(wire.ReadRecords, command.Flags())
	raw := command.Flags().Bool("raw", false, "write only their data, joined, to standard output")
	return s.OnObject(command, func(ctx context.Context, object *client.Object, args []string) error {
		if *raw && s.JSON {
			return usage.Errorf("give --raw or --json, not both")
		}
		if err := parseOptionalKeys(op, args); err != nil {
			return err
		}
		t := s.NewTable("key", "version", "data")
		for entry, err := range recordOp(object, *op).Entries(ctx) {
			if err != nil {
				return explainCondition(err, 1)
			}
			if *raw {
				_, err = s.Stdout.Write(entry.Data)
			} else {
				err = addRecords(ctx, s, t, entry)
			}
			if err != nil {
				return err
			}
		}
		return t.End()
	})
}

func addRecords(ctx context.Context, s *session.Session, t *output.Table, entry wire.RecordEntry) error {
	for r := range entry.Records() {
		row, text := output.Fields{"key": r.Key, "version": r.Version}, client.Bytes(r.Data).String()
		if utf8.Valid(r.Data) {
			row["text"], text = string(r.Data), output.Quote(string(r.Data))
		} else {
			row["bytes"] = text
		}
		// A run of empty records can be endless.
		t.Add(row, output.Decimal(r.Key), output.Decimal(r.Version), text)
		if s.Stdout.Err != nil || ctx.Err() != nil {
			break
		}
	}
	return cmp.Or(s.Stdout.Err, ctx.Err())
}

func recordProbeCommand(s *session.Session) *cobra.Command {
	command := &cobra.Command{
		Use: "probe [OBJECT] [KEYS]", Short: "Show where records have been written, without their data",
		Long: `Show where records have been written, without their data: in the objects of the
partition, in the forks of OBJECT, or with --fork or KEYS in one fork.`,
	}
	op := syntax.NewRecordOp(wire.ProbeRecords, command.Flags())
	partitions := command.Flags().Bool("partitions", false, "sum up each partition of the device")
	return s.Connected(command, func(ctx context.Context, args []string) error {
		inFork := len(args) > 1 || command.Flags().Changed("fork")
		switch {
		case *partitions && (len(args) > 0 || inFork):
			return usage.Errorf("--partitions takes no object or fork")
		case *partitions:
			return printProbe(ctx, s, s.OSD.ProbePartitions(client.Keys{}), "partition")
		case len(args) == 0 && inFork:
			return usage.Errorf("--fork needs an OBJECT")
		case len(args) == 0:
			return printProbe(ctx, s, s.Partition.ProbeObjects(client.Keys{}), "object")
		}
		object, err := s.FindObject(ctx, args[0])
		if err != nil {
			return err
		} else if !inFork {
			return printProbe(ctx, s, object.ProbeForks(client.Keys{}), "fork")
		}
		if err := parseOptionalKeys(op, args); err != nil {
			return err
		}
		return printProbe(ctx, s, recordOp(object, *op), "key")
	})
}

func printProbe(ctx context.Context, s *session.Session, probe client.RecordOp, level string) error {
	t := s.NewTable(level, "records", "version", "length")
	for e, err := range probe.Entries(ctx) {
		if err != nil {
			return err
		}
		row, first := output.Fields{level: e.First, "records": e.Count, "version": e.Version, "length": e.Length}, output.Decimal(e.First)
		if level == "object" || level == "partition" {
			first = client.ID(e.First).String()
			row[level] = first
		}
		t.Add(row, first, output.Decimal(e.Count), output.Decimal(e.Version), output.Size(int64(e.Length)))
	}
	return t.End()
}
