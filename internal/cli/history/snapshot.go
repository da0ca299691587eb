package history

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

func SnapshotCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("snapshot", "Keep read-only copies of a partition, and go back to one",
		deriveCommand(s, wire.Snapshot, (*client.Partition).Snapshot), lsDerivedCommand(s, wire.Snapshot),
		restoreCommand(s), refreshCommand(s, wire.Snapshot, "refresh SNAPSHOT"), rmDerivedCommand(s, wire.Snapshot, "rm SNAPSHOT"))
	command.Long = command.Short + ".\n\nA snapshot is a partition that shares its source's data. Read it with --partition."
	command.Example = `  osdtarget snapshot create monday
  osdtarget get run7.dat -p monday -o old.dat
  osdtarget snapshot restore monday`
	return command
}

func CloneCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("clone", "Make writable copies of a partition",
		deriveCommand(s, wire.Clone, (*client.Partition).Clone), lsDerivedCommand(s, wire.Clone),
		refreshCommand(s, wire.Clone, "refresh CLONE"),
		onDerived(s, wire.Clone, &cobra.Command{Use: "detach CLONE", Short: "Make a clone a partition with no source"}, "Detached",
			func(ctx context.Context, clone derived) error { return clone.Detach(ctx) }),
		rmDerivedCommand(s, wire.Clone, "rm CLONE"))
	command.Long = command.Short + ".\n\nA clone is a partition that shares its source's data until either changes. Use it with --partition."
	command.Example = "  osdtarget clone create trial\n  osdtarget put run8.dat -p trial"
	return command
}

func deriveCommand(s *session.Session, kind wire.PartitionKind, derive func(*client.Partition, context.Context, client.ID, client.Attrs) (*client.Partition, error)) *cobra.Command {
	var idText string
	command := s.Connected(&cobra.Command{
		Use: "create NAME", Short: "Make a " + output.LineageWords[kind] + " of the default partition, or that of --partition",
	}, func(ctx context.Context, args []string) error {
		id, err := syntax.ID(idText)
		if err != nil {
			return err
		}
		if err := s.CheckPartitionName(ctx, args[0]); err != nil {
			return err
		}
		made, err := derive(s.Partition, ctx, id, client.Attrs{"name": client.String(args[0])})
		if err != nil {
			return err
		}
		if err = made.Flush(ctx); err == nil {
			s.Report(output.Fields{"id": made.ID().String(), "name": args[0], "source": s.Partition.ID().String()},
				"Created %s %s of partition %s as %v", output.LineageWords[kind], output.Quote(args[0]), partitionLabel(ctx, s, s.Partition.ID()), made.ID())
		}
		return err
	})
	syntax.IDFlag(command, &idText)
	return command
}

// partitionLabel returns a partition's name, or failing that its ID.
func partitionLabel(ctx context.Context, s *session.Session, id client.ID) string {
	attrs, _ := s.OSD.Partition(id).Get(ctx, "name")
	return output.Label(client.Entry{ID: id, Attrs: attrs})
}

func lsDerivedCommand(s *session.Session, kind wire.PartitionKind) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use: "ls", Aliases: []string{"list"}, Short: "List the " + output.LineageWords[kind] + "s, or with --partition those of one source",
	}, func(ctx context.Context, _ []string) error {
		keys := []string{"name", "source", "taken", "objects", "used"}
		return s.PrintEntries(wire.Partition, func(yield func(client.Entry, error) bool) {
			for entry, err := range s.OSD.Partitions(ctx, append(keys, "lineage")...) {
				inScope := s.PartitionRef == "" || client.ID(entry.Attrs["source"].Uint()) == s.Partition.ID()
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
func onDerived(s *session.Session, kind wire.PartitionKind, command *cobra.Command, done string, do func(context.Context, derived) error) *cobra.Command {
	return s.Connected(command, func(ctx context.Context, args []string) error {
		partition, err := s.FindPartition(ctx, args[0])
		if errors.Is(err, client.ErrNotExist) {
			return session.MissingError{Kind: output.LineageWords[kind], Ref: args[0]}
		} else if err != nil {
			return err
		}
		lineage, err := partition.Lineage(ctx)
		if ignore := errors.Is(err, client.ErrNotExist); err != nil && !ignore {
			return err
		} else if lineage.Kind != kind {
			return fmt.Errorf("partition %s is not a %s", output.Quote(args[0]), output.LineageWords[kind])
		}
		if lineage.Source == 0 && (command.Name() == "restore" || command.Name() == "refresh") {
			return fmt.Errorf("the source of %s has been removed; 'osdtarget clone create NAME -p %s' makes a writable copy", output.Quote(args[0]), syntax.ShellQuote(args[0]))
		}
		if err := do(ctx, derived{partition, output.Quote(args[0]), partitionLabel(ctx, s, lineage.Source)}); err != nil {
			return err
		}
		if err = s.OSD.Flush(ctx); err == nil {
			s.Report(output.Fields{"id": partition.ID().String()}, "%s %s %s", done, output.LineageWords[kind], output.Quote(args[0]))
		}
		return err
	})
}

// destructive is onDerived for a step that loses data. effect words that, with %[1]s for the partition and %[2]s for its source.
func destructive(s *session.Session, kind wire.PartitionKind, command *cobra.Command, done, effect string, do func(*client.Partition, context.Context) error) *cobra.Command {
	var yes bool
	session.YesFlag(command, &yes)
	return onDerived(s, kind, command, done, func(ctx context.Context, d derived) error {
		if err := s.Confirm(ctx, yes, effect, d.name, d.source); err != nil {
			return err
		}
		return do(d.Partition, ctx)
	})
}

func restoreCommand(s *session.Session) *cobra.Command {
	return destructive(s, wire.Snapshot, &cobra.Command{Use: "restore SNAPSHOT", Short: "Take a snapshot's source back to the snapshot"},
		"Restored", "undoes all changes to partition %[2]s since snapshot %[1]s", (*client.Partition).Restore)
}

func refreshCommand(s *session.Session, kind wire.PartitionKind, use string) *cobra.Command {
	return destructive(s, kind, &cobra.Command{Use: use, Short: "Make it a copy of its source as that is now"},
		"Refreshed", "replaces all in %[1]s with what partition %[2]s has now", (*client.Partition).Refresh)
}

func rmDerivedCommand(s *session.Session, kind wire.PartitionKind, use string) *cobra.Command {
	return destructive(s, kind, &cobra.Command{Use: use, Short: "Remove it; its source stays as it is"},
		"Removed", "removes %[1]s and all in it", (*client.Partition).ForceRemove)
}
