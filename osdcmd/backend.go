package osdcmd

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"

	"osdtarget/internal/disk"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// OpenOn is [Open] for a store that is not in a folder; dir holds only a cache. It
// closes fsys if it fails. It takes an internal type, and is not part of the supported API.
func OpenOn(fsys disk.FS, dir string, opts Options) (*Device, error) {
	return open(fsys, filepath.Join(dir, compiledFolder), opts)
}

// CheckOn is to [Check] what [OpenOn] is to Open. It always closes fsys.
func CheckOn(ctx context.Context, fsys disk.FS, repair bool, report func(Fault)) error {
	s, err := store.Open(fsys, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	err = s.Check(ctx, 0, repair, func(f store.Fault) {
		report(Fault{wire.ID(f.Key.Partition), wire.ID(f.Key.ID), f.Text, f.Repaired})
	})
	return errors.Join(err, s.Close())
}
