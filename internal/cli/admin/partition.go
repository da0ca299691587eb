package admin

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/access"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

func PartitionCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("partition", "Divide the device into partitions (lockers), with users and reservations",
		partitionCreateCommand(s),
		s.Connected(&cobra.Command{
			Use: "ls", Aliases: []string{"list"}, Short: "List the partitions",
		}, func(ctx context.Context, _ []string) error {
			keys := []string{"name", "lineage", "objects", "used", "max-used", "created", "users", "share", "deadline"}
			return s.PrintEntries(wire.Partition, lockers(ctx, s, keys), keys, 0)
		}),
		partitionUsersCommand(s), partitionReserveCommand(s), access.SecureCommand(s), partitionRmCommand(s))
	command.Aliases = []string{"locker"}
	command.Long = `Divide the device into partitions (lockers), with users and reservations.

Each partition has its own objects, collections, attribute names and quotas.
Commands work in the default one, which makes itself, unless given --partition.`
	return command
}

func partitionCreateCommand(s *session.Session) *cobra.Command {
	var idText string
	var assignments []string
	var existOK bool
	var placement client.Placement
	command := &cobra.Command{
		Use: "create NAME", Short: "Create a partition",
		Example: `  osdtarget partition create scratch --attr max-used=10GiB
  osdtarget locker create vault --attr 'users=alice bob' --attr share=25
  osdtarget locker create results --replicas 3 --stripe-unit 1MiB --stripe-count 4`,
	}
	s.Connected(command, func(ctx context.Context, args []string) error {
		id, err := syntax.ID(idText)
		if err != nil {
			return err
		}
		attrs, err := syntax.Assignments(wire.Partition, append(assignments, "name="+args[0]))
		if err != nil {
			return err
		}
		if err := addPlacement(command, placement, attrs); err != nil {
			return err
		}
		if id == client.AnyID && args[0] != "" && args[0] != session.DefaultPartitionName {
			partition, created, err := s.OSD.EnsurePartition(ctx, args[0], attrs)
			if err != nil {
				return err
			}
			return s.ReportEnsured(wire.Partition, args[0], partition.ID(), created, existOK)
		}
		if err := s.CheckPartitionName(ctx, args[0]); err != nil {
			return err
		}
		partition, err := s.OSD.CreatePartition(ctx, id, attrs)
		if err != nil {
			return err
		}
		return s.ReportEnsured(wire.Partition, args[0], partition.ID(), true, existOK)
	})
	syntax.IDFlag(command, &idText)
	session.ExistOKFlag(command, &existOK)
	placementFlags(command, &placement)
	command.Flags().StringArrayVarP(&assignments, "attr", "a", nil, "set `KEY=VALUE`, such as the quota max-used or max-objects (repeatable)")
	return command
}

func partitionRmCommand(s *session.Session) *cobra.Command {
	var yes bool
	command := s.Connected(&cobra.Command{
		Use: "rm PARTITION", Short: "Remove a partition, asking first if it is not empty",
	}, func(ctx context.Context, args []string) error {
		partition, err := s.FindPartition(ctx, args[0])
		if err != nil {
			return err
		}
		attrs, err := partition.Get(ctx, "objects", "used")
		if err != nil {
			return err
		}
		if err = partition.Remove(ctx); errors.Is(err, client.ErrNotEmpty) {
			err = s.Confirm(ctx, yes, "removes partition %s and all in it (objects and collections: %d, data: %s)",
				output.Quote(args[0]), attrs["objects"].Int(), output.Size(attrs["used"].Int()))
			if err == nil {
				err = partition.ForceRemove(ctx)
			}
		}
		if err == nil {
			s.Report(output.Fields{"id": partition.ID().String()}, "Removed partition %s", output.Quote(args[0]))
		}
		return err
	})
	session.YesFlag(command, &yes)
	return command
}
