package admin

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
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

func partitionUsersCommand(s *session.Session) *cobra.Command {
	var open, yes bool
	command := s.Connected(&cobra.Command{
		Use: "users PARTITION [USER...]", Short: "Show or replace the CHAP users for whom a partition exists",
		Example: "  osdtarget locker users vault alice bob\n  osdtarget locker users vault --open",
	}, func(ctx context.Context, args []string) error {
		users := args[1:]
		if open && len(users) > 0 {
			return usage.Errorf("give users or --open, not both")
		}
		partition, err := s.FindPartition(ctx, args[0])
		if err != nil {
			return err
		}
		if len(users) > 0 && partition.ID() == client.DefaultPartition {
			if err := s.Confirm(ctx, yes, "hides the default partition, and all that others have put there, from every other user"); err != nil {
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
			who = output.Quote(strings.Join(users, " "))
		}
		s.Report(output.Fields{"id": partition.ID().String(), "users": users}, "Partition %s is open to %s", output.Quote(args[0]), who)
		return nil
	})
	command.Flags().BoolVar(&open, "open", false, "remove the list, so that everyone may use it")
	session.YesFlag(command, &yes)
	return command
}

func partitionReserveCommand(s *session.Session) *cobra.Command {
	var bytes syntax.SizeFlag
	var within time.Duration
	command := s.Connected(&cobra.Command{
		Use: "reserve PARTITION [PERCENT]", Short: "Show or replace a partition's share of the device's time; 0 gives it up",
		Example: "  osdtarget locker reserve vault 50\n  osdtarget locker reserve vault --size 100GiB --within 20m",
	}, func(ctx context.Context, args []string) error {
		isTransfer := bytes != 0 || within != 0
		if isTransfer && (len(args) > 1 || bytes <= 0 || within <= 0) {
			return usage.Errorf("give either PERCENT, or both --size and --within, above 0")
		}
		partition, err := s.FindPartition(ctx, args[0])
		if err != nil {
			return err
		}
		if isTransfer {
			err = partition.ReserveTransfer(ctx, int64(bytes), time.Now().Add(within))
		} else if len(args) > 1 {
			percent, parseErr := strconv.Atoi(strings.TrimSuffix(args[1], "%"))
			if parseErr != nil || percent < 0 || percent > 100 {
				return usage.Errorf("%q is not a whole percentage from 0 to 100", args[1])
			}
			err = partition.Reserve(ctx, percent)
		}
		if err != nil {
			return err
		}
		return reportReservation(ctx, s, partition, args[0])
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

func reportReservation(ctx context.Context, s *session.Session, partition *client.Partition, ref string) error {
	r, err := partition.Reservation(ctx)
	if err != nil {
		return err
	}
	result, purpose := output.Fields{"id": partition.ID().String(), "share": r.Percent, "size": nil, "deadline": nil}, ""
	if !r.Deadline.IsZero() {
		result["size"], result["deadline"] = r.Bytes, r.Deadline
		purpose = fmt.Sprintf(", to move %s by %s", output.Size(r.Bytes), r.Deadline.Format(time.RFC3339))
	}
	s.Report(result, "Partition %s has reserved %d%% of the device%s", output.Quote(ref), r.Percent, purpose)
	return nil
}

// lockers lists the partitions, with a deadline as a time and without a reservation that has lapsed.
func lockers(ctx context.Context, s *session.Session, keys []string) iter.Seq2[client.Entry, error] {
	return func(yield func(client.Entry, error) bool) {
		for entry, err := range s.OSD.Partitions(ctx, keys...) {
			if !entry.Attrs["deadline"].IsZero() {
				var r client.Reservation
				r, err = s.OSD.Partition(entry.ID).Reservation(ctx)
				entry.Attrs["deadline"] = client.Time(r.Deadline.Truncate(time.Second))
				if r.Percent == 0 {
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
