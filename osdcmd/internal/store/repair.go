package store

import (
	"context"
	"errors"
	"log/slog"

	"osdtarget/internal/disk"
)

// Repair checks the store in fsys and mends what it can, without deleting anything that a user stored. It closes fsys.
func Repair(ctx context.Context, fsys disk.FS, log *slog.Logger, opts CheckOptions, report func(Fault)) error {
	s, err := open(fsys, Options{Log: log, keepStrays: true})
	if err != nil {
		return err
	}
	c := &checker{Store: s, CheckOptions: opts, ctx: ctx, repair: true, report: report}
	return errors.Join(c.run(), s.Close())
}
