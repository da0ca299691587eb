package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

func (a *app) partitionCommand() *cobra.Command {
	command := parent("partition", "Divide the device into partitions (lockers), with users and reservations",
		a.partitionCreateCommand(),
		a.connected(&cobra.Command{
			Use: "ls", Aliases: []string{"list"}, Short: "List the partitions",
		}, func(ctx context.Context, _ []string) error {
			keys := []string{"name", "lineage", "objects", "used", "max-used", "created", "users", "share", "deadline"}
			return a.printEntries(wire.Partition, a.lockers(ctx, keys), keys, 0)
		}),
		a.partitionUsersCommand(), a.partitionReserveCommand(), a.partitionRmCommand())
	command.Aliases = []string{"locker"}
	command.Long = `Divide the device into partitions (lockers), with users and reservations.

Each partition has its own objects, collections, attribute names and quotas.
Commands work in the default one, which makes itself, unless given --partition.`
	return command
}

func (a *app) partitionCreateCommand() *cobra.Command {
	var idText string
	var assignments []string
	var existOK bool
	command := a.connected(&cobra.Command{
		Use: "create NAME", Short: "Create a partition",
		Example: "  osdtarget partition create scratch --attr max-used=10GiB\n  osdtarget locker create vault --attr 'users=alice bob' --attr share=25",
	}, func(ctx context.Context, args []string) error {
		id, err := parseID(idText)
		if err != nil {
			return err
		}
		attrs, err := parseAssignments(wire.Partition, append(assignments, "name="+args[0]))
		if err != nil {
			return err
		}
		if id == client.AnyID && args[0] != "" && args[0] != defaultPartitionName {
			partition, created, err := a.osd.EnsurePartition(ctx, args[0], attrs)
			if err != nil {
				return err
			}
			return a.reportEnsured(wire.Partition, args[0], partition.ID(), created, existOK)
		}
		if err := a.checkPartitionName(ctx, args[0]); err != nil {
			return err
		}
		partition, err := a.osd.CreatePartition(ctx, id, attrs)
		if err != nil {
			return err
		}
		return a.reportEnsured(wire.Partition, args[0], partition.ID(), true, existOK)
	})
	idFlag(command, &idText)
	existOKFlag(command, &existOK)
	command.Flags().StringArrayVarP(&assignments, "attr", "a", nil, "set `KEY=VALUE`, such as the quota max-used or max-objects (repeatable)")
	return command
}

func (a *app) checkPartitionName(ctx context.Context, name string) error {
	if name == defaultPartitionName {
		return fmt.Errorf("%s is the name of partition %v, which the first put makes", name, client.DefaultPartition)
	}
	return checkFree(ctx, "partition", name, a.osd.LookupPartition)
}

func (a *app) partitionRmCommand() *cobra.Command {
	var yes bool
	command := a.connected(&cobra.Command{
		Use: "rm PARTITION", Short: "Remove a partition, asking first if it is not empty",
	}, func(ctx context.Context, args []string) error {
		partition, err := a.findPartition(ctx, args[0])
		if err != nil {
			return err
		}
		attrs, err := partition.Get(ctx, "objects", "used")
		if err != nil {
			return err
		}
		if err = partition.Remove(ctx); errors.Is(err, client.ErrNotEmpty) {
			err = a.confirm(ctx, yes, "removes partition %s and all in it (objects and collections: %d, data: %s)",
				quote(args[0]), attrs["objects"].Int(), size(attrs["used"].Int()))
			if err == nil {
				err = partition.ForceRemove(ctx)
			}
		}
		if err == nil {
			a.report(record{"id": partition.ID().String()}, "Removed partition %s", quote(args[0]))
		}
		return err
	})
	yesFlag(command, &yes)
	return command
}
