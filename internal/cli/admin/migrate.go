package admin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/migrate"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/rados"
	"osdtarget/osdcmd"
)

const poolPrefix = "rados:"

// poolFlags adds the flags that put a store in Ceph.
func poolFlags(command *cobra.Command, config *rados.Config, help string) {
	command.Flags().StringVar(&config.Pool, "rados-pool", "", help)
	cephConfFlag(command, &config.ConfFile)
	command.PreRunE = func(command *cobra.Command, _ []string) error {
		// An unset shell variable must not quietly mean a local store.
		if config.Pool == "" && (command.Flags().Changed("rados-pool") || config.ConfFile != "") {
			return usage.Errorf("--rados-pool must name a pool")
		}
		return nil
	}
}

func cephConfFlag(command *cobra.Command, file *string) {
	command.Flags().StringVar(file, "ceph-conf", "", "Ceph's configuration `FILE` (default $CEPH_CONF, or Ceph's usual places)")
}

func dataPoolFlag(command *cobra.Command, pools *[]string) {
	command.Flags().StringArrayVar(pools, "rados-data-pool", nil, "offer this Ceph `POOL` to lockers for their objects' data; may be repeated")
}

func MigrateCommand(s *session.Session) *cobra.Command {
	var job copyJob
	command := &cobra.Command{
		Use:   "migrate FROM TO",
		Short: "Copy a stopped store to another folder, or to or from Ceph",
		Long: `Copy a store that is not being served, and check the copy. FROM and TO are each a
folder, or rados:POOL or rados:POOL/NAMESPACE in Ceph. FROM stays as it is and may
be read-only, and TO must have no store.

Of a damaged store, all that can be read is copied; the faults are listed, and the
exit status is 1. A copy that was interrupted does not open; run the command again.`,
		Example: "  osdtarget migrate osd-data /backup/monday\n  osdtarget migrate osd-data rados:osd",
		Args:    usage.ArgsFromUse,
		RunE: func(command *cobra.Command, args []string) error {
			job.from, job.to = args[0], args[1]
			if job.from == "" || job.to == "" || job.from == job.to {
				return usage.Errorf("FROM and TO must name two places")
			}
			if err := job.checkNotNested(); err != nil {
				return err
			}
			files, err := job.open(command.Context(), job.from, disk.OpenFolderReadOnly)
			if err != nil {
				return err
			}
			return copyStopped(command.Context(), s, job, files)
		},
	}
	cephConfFlag(command, &job.confFile)
	dataPoolFlag(command, &job.dataPools)
	return command
}

// copyJob is a copy of a store from one place, a folder or a pool, to another.
type copyJob struct {
	from, to, confFile string
	dataPools          []string // on offer to the copy
}

func (j copyJob) checkNotNested() error {
	if isPool(j.from) || isPool(j.to) || !isWithin(j.to, j.from) {
		return nil
	}
	return usage.Errorf("%s is inside %s; put the copy elsewhere", output.Quote(j.to), output.Quote(j.from))
}

func isPool(place string) bool { return strings.HasPrefix(place, poolPrefix) }

// isWithin reports whether inner, which need not exist, is the folder outer or lies below it, by whatever links.
func isWithin(inner, outer string) bool {
	folder, err := os.Stat(outer)
	if err != nil {
		return false
	}
	if inner, err = filepath.Abs(inner); err != nil {
		return false
	}
	for ; inner != filepath.Dir(inner); inner = filepath.Dir(inner) {
		if resolved, err := filepath.EvalSymlinks(inner); err == nil {
			inner = resolved
		}
		if info, err := os.Stat(inner); err == nil && os.SameFile(info, folder) {
			return true
		}
	}
	return false
}

// open locks one of the job's places.
func (j copyJob) open(ctx context.Context, place string, openFolder func(string) (disk.FS, error)) (fsys disk.FS, err error) {
	if pool, ok := strings.CutPrefix(place, poolPrefix); ok {
		config := rados.Config{Pool: pool, ConfFile: j.confFile}
		if place == j.to {
			config.DataPools = j.dataPools
		}
		fsys, err = rados.Open(ctx, config)
	} else {
		fsys, err = openFolder(place)
	}
	switch {
	case errors.Is(err, disk.ErrLocked):
		return nil, fmt.Errorf("cannot open %s: %w; stop its target first", place, err)
	case err != nil:
		return nil, fmt.Errorf("cannot open %s: %w", place, err)
	}
	return fsys, nil
}

// copyStopped copies the store in files, and closes them.
func copyStopped(ctx context.Context, s *session.Session, job copyJob, files disk.FS) (err error) {
	defer func() { err = errors.Join(err, files.Close()) }()
	source, err := migrate.Stopped(files)
	if err != nil {
		return fmt.Errorf("%s: %w", job.from, err)
	}
	return copyStore(ctx, s, job, source)
}

// copyStore copies, checks the copy, and says how that went.
func copyStore(ctx context.Context, s *session.Session, job copyJob, source migrate.Source) error {
	destination, err := job.open(ctx, job.to, disk.OpenFolder)
	if err != nil {
		return err
	}
	status := progress.NewStatusLine(s.Stderr)
	result, err := source.CopyTo(ctx, destination, migrate.Observer{
		Copying: status.Bar("Copying"), Checking: status.Bar("Checking"), Log: status.Notes(wouldRecover),
		Fault: func(f osdcmd.Fault) { status.Note(f.Text) },
	})
	status.Clear()
	if err := errors.Join(err, destination.Close()); err != nil {
		return fmt.Errorf("cannot copy %s to %s: %w", job.from, job.to, err)
	}
	copied := fmt.Sprintf("%s (%s) from %s to %s", output.Count(result.Files, "file"), humanize.IBytes(uint64(result.Bytes)), output.Escape(job.from), output.Escape(job.to))
	if result.Faults == 0 || s.JSON {
		s.Report(output.Fields{"from": job.from, "to": job.to, "files": result.Files, "bytes": result.Bytes, "faults": result.Faults}, "Copied %s", copied)
	}
	if result.Faults > 0 {
		return fmt.Errorf("copied %s, but found %s; 'osdtarget check --repair' on the copy mends those that it can", copied, output.Count(result.Faults, "fault"))
	}
	return nil
}
