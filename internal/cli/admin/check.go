package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/rados"
	"osdtarget/osdcmd"
)

func CheckCommand(s *session.Session) *cobra.Command {
	var dir string
	var pool rados.Config
	var options osdcmd.CheckOptions
	command := &cobra.Command{
		Use:   "check",
		Short: "Look for faults in a store that is not being served",
		Long: `Look for faults in a store that is not being served, and name each one. The exit
status is 1 if there were any, repaired or not.

It reads all data, and without --repair changes nothing, so the store may be
read-only.

A store recovers from a crash by itself, so faults come from outside: a bad disk,
or files that were changed or removed. A repair never deletes what you stored.`,
		Args: usage.ArgsFromUse,
		RunE: func(command *cobra.Command, _ []string) error {
			t := s.NewTable()
			found, repaired := 0, 0
			if pool.Pool != "" {
				dir = pool.String()
			}
			status := progress.NewStatusLine(s.Stderr)
			options.Progress, options.Log = status.Bar("Checking"), status.Notes(wouldRecover)
			if options.Repair {
				options.Log = status.Notes("note: ")
			}
			err := checkStore(command.Context(), dir, pool, options, func(f osdcmd.Fault) {
				found++
				line := output.Escape(f.Text)
				if f.Repaired {
					repaired, line = repaired+1, line+" (repaired)"
				}
				row := output.Fields{"partition": f.Partition.String(), "id": f.Object.String(), "name": nil, "fault": f.Text, "repaired": f.Repaired}
				if f.Name != "" {
					row["name"] = f.Name
				}
				t.Add(row, line)
			})
			status.Clear()
			if errors.Is(err, disk.ErrLocked) {
				return fmt.Errorf("%w; stop its target first", err)
			} else if err != nil && found == 0 {
				return err
			}
			if found == 0 && !s.JSON {
				fmt.Fprintf(s.Stdout, "No faults in %s\n", output.Escape(dir))
			}
			return errors.Join(t.End(), err, checkVerdict(found, repaired, options.Repair))
		},
	}
	command.Flags().StringVar(&dir, "dir", defaultDir, "the `FOLDER` that holds the store")
	poolFlags(command, &pool, "check the store in this Ceph `POOL` or POOL/NAMESPACE, and not --dir")
	command.Flags().BoolVar(&options.Repair, "repair", false, "mend what can be mended, and get a store that refuses to open going again")
	command.Flags().BoolVar(&options.Quick, "quick", false, "do not read the objects' data")
	return command
}

func checkStore(ctx context.Context, dir string, pool rados.Config, options osdcmd.CheckOptions, report func(osdcmd.Fault)) error {
	if pool.Pool == "" {
		return osdcmd.CheckWith(ctx, dir, options, report)
	}
	fsys, err := rados.Open(ctx, pool)
	if err == nil {
		err = osdcmd.CheckOn(ctx, fsys, options, report)
	}
	if err != nil {
		return fmt.Errorf("cannot check %s: %w", pool, err)
	}
	return nil
}

func checkVerdict(found, repaired int, repair bool) error {
	switch {
	case found == 0:
		return nil
	case repair:
		return fmt.Errorf("found %s and repaired %d", output.Count(found, "fault"), repaired)
	}
	return fmt.Errorf("found %s; --repair mends those that it can", output.Count(found, "fault"))
}

// wouldRecover starts a note of a recovery that was only tried out.
const wouldRecover = "note: at its next start the store will log: "
