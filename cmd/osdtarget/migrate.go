package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"osdtarget/internal/disk"
	"osdtarget/internal/migrate"
	"osdtarget/internal/rados"
)

const poolPrefix = "rados:"

// poolFlags adds the flags that put a store in Ceph.
func poolFlags(command *cobra.Command, config *rados.Config, usage string) {
	command.Flags().StringVar(&config.Pool, "rados-pool", "", usage)
	cephConfFlag(command, &config.ConfFile)
	command.PreRunE = func(command *cobra.Command, _ []string) error {
		// An unset shell variable must not quietly mean a local store.
		if config.Pool == "" && (command.Flags().Changed("rados-pool") || config.ConfFile != "") {
			return usagef("--rados-pool must name a pool")
		}
		return nil
	}
}

func cephConfFlag(command *cobra.Command, file *string) {
	command.Flags().StringVar(file, "ceph-conf", "", "Ceph's configuration `FILE` (default $CEPH_CONF, or Ceph's usual places)")
}

func (a *app) migrateCommand() *cobra.Command {
	var confFile string
	command := &cobra.Command{
		Use:   "migrate FROM TO",
		Short: "Copy a stopped store to another folder, or to or from Ceph",
		Long: `Copy a store that is not being served. FROM and TO are each a folder, or
rados:POOL or rados:POOL/NAMESPACE in Ceph. FROM stays as it is, and TO must have
no store. A copy that was interrupted does not open; run the command again.`,
		Example: "  osdtarget migrate osd-data /backup/monday\n  osdtarget migrate osd-data rados:osd",
		Args:    argsFromUse,
		RunE: func(command *cobra.Command, args []string) error {
			if args[0] == "" || args[1] == "" || args[0] == args[1] {
				return usagef("FROM and TO must name two places")
			}
			if isWithin(args[1], args[0]) {
				return usagef("%s is inside %s; put the copy elsewhere", quote(args[1]), quote(args[0]))
			}
			totals, err := a.migrate(command.Context(), args[0], args[1], confFile)
			if errors.Is(err, disk.ErrLocked) {
				return fmt.Errorf("%w; stop its target first", err)
			} else if err != nil {
				return err
			}
			a.report(record{"from": args[0], "to": args[1], "files": totals.Files, "bytes": totals.Bytes}, "Copied %s (%s) from %s to %s",
				count(totals.Files, "file"), humanize.IBytes(uint64(totals.Bytes)), escape(args[0]), escape(args[1]))
			return nil
		},
	}
	cephConfFlag(command, &confFile)
	return command
}

func isWithin(inner, outer string) bool {
	if strings.HasPrefix(inner, poolPrefix) || strings.HasPrefix(outer, poolPrefix) {
		return false
	}
	inner, innerErr := filepath.Abs(inner)
	outer, outerErr := filepath.Abs(outer)
	relative, err := filepath.Rel(outer, inner)
	return errors.Join(innerErr, outerErr, err) == nil && filepath.IsLocal(relative)
}

func (a *app) migrate(ctx context.Context, from, to, confFile string) (totals migrate.Totals, err error) {
	if _, err := os.Stat(from); err != nil && !strings.HasPrefix(from, poolPrefix) { // opening would make it
		return totals, fileError(err)
	}
	source, err := openPlace(ctx, from, confFile)
	if err != nil {
		return totals, err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	plan, err := migrate.Prepare(ctx, source)
	if err != nil {
		return totals, fmt.Errorf("%s: %w", from, err)
	}
	destination, err := openPlace(ctx, to, confFile)
	if err != nil {
		return totals, err
	}
	bar := a.newProgress("Copying", plan.Bytes, true)
	defer bar.end()
	return plan.Totals, errors.Join(plan.CopyTo(ctx, destination, bar.add), destination.Close())
}

// openPlace locks a folder or a pool.
func openPlace(ctx context.Context, place, confFile string) (fsys disk.FS, err error) {
	if pool, ok := strings.CutPrefix(place, poolPrefix); ok {
		fsys, err = rados.Open(ctx, rados.Config{Pool: pool, ConfFile: confFile})
	} else {
		fsys, err = disk.OpenFolder(place)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", place, err)
	}
	return fsys, nil
}
