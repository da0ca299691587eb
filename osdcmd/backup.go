package osdcmd

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"osdtarget/internal/storage/backup"
	"osdtarget/internal/storage/disk"
)

// openWithBackups opens the store in fsys, the folder dir, and answers backups of it. It closes fsys if it fails.
func openWithBackups(fsys disk.FS, dir string, opts Options) (*Device, error) {
	folder, err := os.OpenRoot(dir) // at once, since it may be renamed while the store recovers
	if err != nil {
		return nil, errors.Join(err, fsys.Close())
	}
	defer func() { _ = folder.Close() }() // nothing was written through it
	d, err := open(fsys, filepath.Join(dir, compiledFolder), opts)
	if err != nil {
		return nil, err
	}
	if d.backups, err = backup.Serve(folder, d.freeze, d.log); err != nil { // a full disk must still open
		d.log.Warn("until the target restarts, the store can be backed up only by stopping it", "err", err)
	}
	return d, nil
}

func (d *Device) freeze(ctx context.Context) (*backup.Frozen, error) {
	frozen, err := d.store.Freeze(ctx)
	if err != nil {
		return nil, err
	}
	moment := backup.Moment{Mark: frozen.Mark, LastFile: frozen.LastFile}
	return &backup.Frozen{Moment: moment, ThawDatabase: frozen.ThawDatabase, Thaw: frozen.Thaw}, nil
}

func (d *Device) stopBackups() error {
	if d.backups == nil {
		return nil
	}
	return d.backups.Close()
}
