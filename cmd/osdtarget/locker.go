package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

func (a *app) partitionUsersCommand() *cobra.Command {
	var open, yes bool
	command := a.connected(&cobra.Command{
		Use: "users PARTITION [USER...]", Short: "Show or replace the CHAP users for whom a partition exists",
		Example: "  osdtarget locker users vault alice bob\n  osdtarget locker users vault --open",
	}, func(ctx context.Context, args []string) error {
		users := args[1:]
		if open && len(users) > 0 {
			return usagef("give users or --open, not both")
		}
		partition, err := a.findPartition(ctx, args[0])
		if err != nil {
			return err
		}
		if len(users) > 0 && partition.ID() == client.DefaultPartition {
			if err := a.confirm(ctx, yes, "hides the default partition, and all that others have put there, from every other user"); err != nil {
				return err
			}
		}
		if open || len(users) > 0 {
			err = partition.SetUsers(ctx, users...)
		} else {
			users, err = partition.Users(ctx)
		}
		if err != nil {
			return err
		}
		who := "everyone"
		if len(users) > 0 {
			who = quote(strings.Join(users, " "))
		}
		a.report(record{"id": partition.ID().String(), "users": users}, "Partition %s is open to %s", quote(args[0]), who)
		return nil
	})
	command.Flags().BoolVar(&open, "open", false, "remove the list, so that everyone may use it")
	yesFlag(command, &yes)
	return command
}

func (a *app) partitionReserveCommand() *cobra.Command {
	var bytes sizeFlag
	var within time.Duration
	command := a.connected(&cobra.Command{
		Use: "reserve PARTITION [PERCENT]", Short: "Show or replace a partition's share of the device's time; 0 gives it up",
		Example: "  osdtarget locker reserve vault 50\n  osdtarget locker reserve vault --size 100GiB --within 20m",
	}, func(ctx context.Context, args []string) error {
		isTransfer := bytes != 0 || within != 0
		if isTransfer && (len(args) > 1 || bytes <= 0 || within <= 0) {
			return usagef("give either PERCENT, or both --size and --within, above 0")
		}
		partition, err := a.findPartition(ctx, args[0])
		if err != nil {
			return err
		}
		if isTransfer {
			err = partition.ReserveTransfer(ctx, int64(bytes), time.Now().Add(within))
		} else if len(args) > 1 {
			percent, parseErr := strconv.Atoi(strings.TrimSuffix(args[1], "%"))
			if parseErr != nil || percent < 0 || percent > 100 {
				return usagef("%q is not a whole percentage from 0 to 100", args[1])
			}
			err = partition.Reserve(ctx, percent)
		}
		if err != nil {
			return err
		}
		return a.reportReservation(ctx, partition, args[0])
	})
	command.Flags().Var(&bytes, "size", "reserve the share that moves this many bytes in time")
	command.Flags().Func("within", "the `TIME` for --size, such as 90s or 2h, after which the reservation lapses", func(text string) (err error) {
		if within, err = time.ParseDuration(text); err != nil {
			return errors.New("write it in hours, minutes or seconds, such as 36h, 20m or 90s")
		}
		return nil
	})
	return command
}

func (a *app) reportReservation(ctx context.Context, partition *client.Partition, ref string) error {
	r, err := partition.Reservation(ctx)
	if err != nil {
		return err
	}
	result, purpose := record{"id": partition.ID().String(), "share": r.Percent, "size": nil, "deadline": nil}, ""
	if !r.Deadline.IsZero() {
		result["size"], result["deadline"] = r.Bytes, r.Deadline
		purpose = fmt.Sprintf(", to move %s by %s", size(r.Bytes), r.Deadline.Format(time.RFC3339))
	}
	a.report(result, "Partition %s has reserved %d%% of the device%s", quote(ref), r.Percent, purpose)
	return nil
}

// lockers lists the partitions, with a deadline as a time and without a reservation that has lapsed.
func (a *app) lockers(ctx context.Context, keys []string) iter.Seq2[client.Entry, error] {
	return func(yield func(client.Entry, error) bool) {
		for entry, err := range a.osd.Partitions(ctx, keys...) {
			if !entry.Attrs["deadline"].IsZero() {
				var r client.Reservation
				r, err = a.osd.Partition(entry.ID).Reservation(ctx)
				if entry.Attrs["deadline"] = client.Time(r.Deadline.Truncate(time.Second)); r.Percent == 0 {
					delete(entry.Attrs, "deadline")
					delete(entry.Attrs, "share")
				}
			}
			if !yield(entry, err) {
				return
			}
		}
	}
}

// collections returns the map in which names of collections are looked up.
func (a *app) collections() *client.Map { return a.partition.Map(a.mapName) }

// collectionAttrs returns what names a new collection.
func (a *app) collectionAttrs(name string) client.Attrs {
	return client.Attrs{"name": client.String(name), "map": client.String(a.mapName)}
}

func (a *app) collectionRmMapCommand() *cobra.Command {
	return a.connected(&cobra.Command{
		Use: "rm-map MAP", Short: "Remove all the collections of a map; their objects stay",
	}, func(ctx context.Context, args []string) error {
		removed, err := a.partition.Map(args[0]).Remove(ctx)
		if err == nil {
			a.report(record{"map": args[0], "collections_removed": removed}, "Removed map %s and its %s", quote(args[0]), count(removed, "collection"))
		}
		return err
	})
}

func existOKFlag(command *cobra.Command, existOK *bool) {
	command.Flags().BoolVar(existOK, "exist-ok", false, "if one has the name already, report it and change nothing")
	command.MarkFlagsMutuallyExclusive("exist-ok", "id")
}

// reportEnsured reports the outcome of finding or creating by name.
func (a *app) reportEnsured(kind wire.Kind, name string, id client.ID, created, existOK bool) error {
	if !created && !existOK {
		return fmt.Errorf("%v %v already has the name %s", kind, id, quote(name))
	}
	a.report(record{"id": id.String(), "name": name, "created": created},
		"%s %v %s as %v", map[bool]string{true: "Created", false: "Found"}[created], kind, quote(name), id)
	return nil
}
