package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

var lineageWords = map[wire.PartitionKind]string{wire.Snapshot: "snapshot", wire.Clone: "clone"}

func (a *app) snapshotCommand() *cobra.Command {
	command := parent("snapshot", "Keep read-only copies of a partition, and go back to one",
		a.deriveCommand(wire.Snapshot, (*client.Partition).Snapshot), a.lsDerivedCommand(wire.Snapshot),
		a.restoreCommand(), a.refreshCommand(wire.Snapshot, "refresh SNAPSHOT"), a.rmDerivedCommand(wire.Snapshot, "rm SNAPSHOT"))
	command.Long = command.Short + ".\n\nA snapshot is a partition that shares its source's data. Read it with --partition."
	command.Example = `  osdtarget snapshot create monday
  osdtarget get run7.dat -p monday -o old.dat
  osdtarget snapshot restore monday`
	return command
}

func (a *app) cloneCommand() *cobra.Command {
	command := parent("clone", "Make writable copies of a partition",
		a.deriveCommand(wire.Clone, (*client.Partition).Clone), a.lsDerivedCommand(wire.Clone),
		a.refreshCommand(wire.Clone, "refresh CLONE"),
		a.onDerived(wire.Clone, &cobra.Command{Use: "detach CLONE", Short: "Make a clone a partition with no source"}, "Detached",
			func(ctx context.Context, clone derived) error { return clone.Detach(ctx) }),
		a.rmDerivedCommand(wire.Clone, "rm CLONE"))
	command.Long = command.Short + ".\n\nA clone is a partition that shares its source's data until either changes. Use it with --partition."
	command.Example = "  osdtarget clone create trial\n  osdtarget put run8.dat -p trial"
	return command
}

func (a *app) deriveCommand(kind wire.PartitionKind, derive func(*client.Partition, context.Context, client.ID, client.Attrs) (*client.Partition, error)) *cobra.Command {
	var idText string
	command := a.connected(&cobra.Command{
		Use: "create NAME", Short: "Make a " + lineageWords[kind] + " of the default partition, or that of --partition",
	}, func(ctx context.Context, args []string) error {
		id, err := parseID(idText)
		if err != nil {
			return err
		}
		if err := a.checkPartitionName(ctx, args[0]); err != nil {
			return err
		}
		made, err := derive(a.partition, ctx, id, client.Attrs{"name": client.String(args[0])})
		if err != nil {
			return err
		}
		if err = made.Flush(ctx); err == nil {
			a.report(record{"id": made.ID().String(), "name": args[0], "source": a.partition.ID().String()},
				"Created %s %s of partition %s as %v", lineageWords[kind], quote(args[0]), a.partitionLabel(ctx, a.partition.ID()), made.ID())
		}
		return err
	})
	idFlag(command, &idText)
	return command
}

// partitionLabel returns a partition's name, or failing that its ID.
func (a *app) partitionLabel(ctx context.Context, id client.ID) string {
	attrs, _ := a.osd.Partition(id).Get(ctx, "name")
	return label(client.Entry{ID: id, Attrs: attrs})
}

func (a *app) lsDerivedCommand(kind wire.PartitionKind) *cobra.Command {
	return a.connected(&cobra.Command{
		Use: "ls", Aliases: []string{"list"}, Short: "List the " + lineageWords[kind] + "s, or with --partition those of one source",
	}, func(ctx context.Context, _ []string) error {
		keys := []string{"name", "source", "taken", "objects", "used"}
		return a.printEntries(wire.Partition, func(yield func(client.Entry, error) bool) {
			for entry, err := range a.osd.Partitions(ctx, append(keys, "lineage")...) {
				inScope := a.partitionRef == "" || client.ID(entry.Attrs["source"].Uint()) == a.partition.ID()
				if (err != nil || inScope && wire.PartitionKind(entry.Attrs["lineage"].Uint()) == kind) && !yield(entry, err) {
					return
				}
			}
		}, keys, 0)
	})
}

// derived is a snapshot or clone, with its own name and its source's as a person reads them.
type derived struct {
	*client.Partition
	name, source string
}

// onDerived completes a command whose argument must be a partition of one kind, and makes its effect durable.
func (a *app) onDerived(kind wire.PartitionKind, command *cobra.Command, done string, do func(context.Context, derived) error) *cobra.Command {
	return a.connected(command, func(ctx context.Context, args []string) error {
		partition, err := a.findPartition(ctx, args[0])
		if errors.Is(err, client.ErrNotExist) {
			return missingError{lineageWords[kind], args[0]}
		} else if err != nil {
			return err
		}
		lineage, err := partition.Lineage(ctx)
		if ignore := errors.Is(err, client.ErrNotExist); err != nil && !ignore {
			return err
		} else if lineage.Kind != kind {
			return fmt.Errorf("partition %s is not a %s", quote(args[0]), lineageWords[kind])
		}
		if lineage.Source == 0 && (command.Name() == "restore" || command.Name() == "refresh") {
			return fmt.Errorf("the source of %s has been removed; 'osdtarget clone create NAME -p %s' makes a writable copy", quote(args[0]), shellQuote(args[0]))
		}
		if err := do(ctx, derived{partition, quote(args[0]), a.partitionLabel(ctx, lineage.Source)}); err != nil {
			return err
		}
		if err = a.osd.Flush(ctx); err == nil {
			a.report(record{"id": partition.ID().String()}, "%s %s %s", done, lineageWords[kind], quote(args[0]))
		}
		return err
	})
}

// destructive is onDerived for a step that loses data. effect words that, with %[1]s for the partition and %[2]s for its source.
func (a *app) destructive(kind wire.PartitionKind, command *cobra.Command, done, effect string, do func(*client.Partition, context.Context) error) *cobra.Command {
	var yes bool
	yesFlag(command, &yes)
	return a.onDerived(kind, command, done, func(ctx context.Context, d derived) error {
		if err := a.confirm(ctx, yes, effect, d.name, d.source); err != nil {
			return err
		}
		return do(d.Partition, ctx)
	})
}

func (a *app) restoreCommand() *cobra.Command {
	return a.destructive(wire.Snapshot, &cobra.Command{Use: "restore SNAPSHOT", Short: "Take a snapshot's source back to the snapshot"},
		"Restored", "undoes all changes to partition %[2]s since snapshot %[1]s", (*client.Partition).Restore)
}

func (a *app) refreshCommand(kind wire.PartitionKind, use string) *cobra.Command {
	return a.destructive(kind, &cobra.Command{Use: use, Short: "Make it a copy of its source as that is now"},
		"Refreshed", "replaces all in %[1]s with what partition %[2]s has now", (*client.Partition).Refresh)
}

func (a *app) rmDerivedCommand(kind wire.PartitionKind, use string) *cobra.Command {
	return a.destructive(kind, &cobra.Command{Use: use, Short: "Remove it; its source stays as it is"},
		"Removed", "removes %[1]s and all in it", (*client.Partition).ForceRemove)
}
