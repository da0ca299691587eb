package main

import (
	"cmp"
	"context"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// parseOptionalKeys reads the argument after the object. Without one, an operation is on all keys.
func parseOptionalKeys(op *wire.RecordOp, args []string) error {
	if len(args) < 2 {
		return nil
	}
	return parseKeys(op, args[1])
}

func (a *app) recordReadCommand() *cobra.Command {
	command := &cobra.Command{Use: "read OBJECT [KEYS]", Short: "Show the records that have been written"}
	op := newRecordOp(wire.ReadRecords, command.Flags())
	raw := command.Flags().Bool("raw", false, "write only their data, joined, to standard output")
	return a.onObject(command, func(ctx context.Context, object *client.Object, args []string) error {
		if *raw && a.json {
			return usagef("give --raw or --json, not both")
		}
		if err := parseOptionalKeys(op, args); err != nil {
			return err
		}
		t := a.newTable("key", "version", "data")
		for entry, err := range recordOp(object, *op).Entries(ctx) {
			if err != nil {
				return explainCondition(err, 1)
			}
			if *raw {
				_, err = a.stdout.Write(entry.Data)
			} else {
				err = a.addRecords(ctx, t, entry)
			}
			if err != nil {
				return err
			}
		}
		return t.end()
	})
}

func (a *app) addRecords(ctx context.Context, t *table, entry wire.RecordEntry) error {
	for r := range entry.Records() {
		row, text := record{"key": r.Key, "version": r.Version}, client.Bytes(r.Data).String()
		if utf8.Valid(r.Data) {
			row["text"], text = string(r.Data), quote(string(r.Data))
		} else {
			row["bytes"] = text
		}
		// A run of empty records can be endless.
		if t.add(row, decimal(r.Key), decimal(r.Version), text); a.stdout.err != nil || ctx.Err() != nil {
			break
		}
	}
	return cmp.Or(a.stdout.err, ctx.Err())
}

func (a *app) recordProbeCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "probe [OBJECT] [KEYS]", Short: "Show where records have been written, without their data",
		Long: `Show where records have been written, without their data: in the objects of the
partition, in the forks of OBJECT, or with --fork or KEYS in one fork.`,
	}
	op := newRecordOp(wire.ProbeRecords, command.Flags())
	partitions := command.Flags().Bool("partitions", false, "sum up each partition of the device")
	return a.connected(command, func(ctx context.Context, args []string) error {
		inFork := len(args) > 1 || command.Flags().Changed("fork")
		switch {
		case *partitions && (len(args) > 0 || inFork):
			return usagef("--partitions takes no object or fork")
		case *partitions:
			return a.printProbe(ctx, a.osd.ProbePartitions(client.Keys{}), "partition")
		case len(args) == 0 && inFork:
			return usagef("--fork needs an OBJECT")
		case len(args) == 0:
			return a.printProbe(ctx, a.partition.ProbeObjects(client.Keys{}), "object")
		}
		object, err := a.findObject(ctx, args[0])
		if err != nil {
			return err
		} else if !inFork {
			return a.printProbe(ctx, object.ProbeForks(client.Keys{}), "fork")
		}
		if err := parseOptionalKeys(op, args); err != nil {
			return err
		}
		return a.printProbe(ctx, recordOp(object, *op), "key")
	})
}

func (a *app) printProbe(ctx context.Context, probe client.RecordOp, level string) error {
	t := a.newTable(level, "records", "version", "length")
	for e, err := range probe.Entries(ctx) {
		if err != nil {
			return err
		}
		row, first := record{level: e.First, "records": e.Count, "version": e.Version, "length": e.Length}, decimal(e.First)
		if level == "object" || level == "partition" {
			first = client.ID(e.First).String()
			row[level] = first
		}
		t.add(row, first, decimal(e.Count), decimal(e.Version), size(int64(e.Length)))
	}
	return t.end()
}
