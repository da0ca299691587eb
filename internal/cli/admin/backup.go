package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/migrate"
	"osdtarget/internal/storage/backup"
	"osdtarget/internal/storage/disk"
)

func BackupCommand(s *session.Session) *cobra.Command {
	var job copyJob
	command := &cobra.Command{
		Use:   "backup DEST",
		Short: "Copy one moment of a store, also while it is being served",
		Long: `Copy one moment of a store, also while it is being served, and check the copy.
Run it on the target's machine. DEST is a folder, or rados:POOL or
rados:POOL/NAMESPACE in Ceph, and must have no store. The copy is a store: to
restore it, serve it, or migrate it to where you want it.

Of a damaged store, all that can be read is copied; the faults are listed, and the
exit status is 1. A copy that was interrupted does not open; run the command again.`,
		Example: "  osdtarget backup /backup/monday\n  osdtarget backup /backup/tuesday --dir /var/lib/osdtarget",
		Args:    usage.ArgsFromUse,
		RunE: func(command *cobra.Command, args []string) error {
			job.to = args[0]
			switch {
			case job.from == "" || job.to == "":
				return usage.Errorf("DEST and --dir cannot be empty")
			case isPool(job.from):
				return usage.Errorf("--dir names a folder; to copy a store in Ceph, stop its target and use 'osdtarget migrate'")
			case command.Flags().Changed("target"):
				return usage.Errorf("a backup reads the store's folder, so name that with --dir, on the target's machine")
			}
			if err := job.checkNotNested(); err != nil {
				return err
			}
			return backUp(command.Context(), s, job)
		},
	}
	command.Flags().StringVar(&job.from, "dir", defaultDir, "the `FOLDER` that holds the store")
	cephConfFlag(command, &job.confFile)
	dataPoolFlag(command, &job.dataPools)
	return command
}

func backUp(ctx context.Context, s *session.Session, job copyJob) error {
	files, err := job.open(ctx, job.from, disk.OpenFolderReadOnly)
	switch {
	case errors.Is(err, disk.ErrLocked):
		return backupServed(ctx, s, job)
	case err != nil:
		return err
	case backup.IsInCeph(job.from):
		return errors.Join(fmt.Errorf("cannot back up %s: %w", job.from, backup.ErrInCeph), files.Close())
	}
	return copyStopped(ctx, s, job, files)
}

func backupServed(ctx context.Context, s *session.Session, job copyJob) (err error) {
	files, err := job.open(ctx, job.from, disk.OpenServedFolder)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, files.Close()) }()
	target, err := backup.Connect(job.from)
	if err != nil {
		return fmt.Errorf("cannot back up %s: %w", job.from, err)
	}
	defer func() { err = errors.Join(err, target.Close()) }()
	return copyStore(ctx, s, job, migrate.Served(files, target))
}
