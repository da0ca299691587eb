package osdcmd

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"osdtarget/attrdb"
	"osdtarget/internal/disk"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Fault is something wrong with a store.
type Fault struct {
	// The object at fault. Both are 0 for the root, and for what belongs to no object.
	Partition, Object wire.ID
	// Text names the fault and where it is.
	Text     string
	Repaired bool
}

// Check examines the store in dir, which no target may be serving, and calls
// report for each fault. With repair it mends those that it can without
// deleting anything that a user stored. An error means that it could not finish.
func Check(ctx context.Context, dir string, repair bool, report func(Fault)) error {
	if _, err := os.Stat(filepath.Join(dir, attrdb.FileName)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no store in %s: it has no %s", dir, attrdb.FileName)
	}
	fsys, err := disk.OpenFolder(dir)
	if err == nil {
		err = CheckOn(ctx, fsys, repair, report)
	}
	if err != nil {
		return fmt.Errorf("cannot check the store %s: %w", dir, err)
	}
	return nil
}

// structureCheck runs the same checker on a live device, and repairs nothing.
func (t *task) structureCheck() error {
	if err := t.lock(store.Claim{Key: t.key, Exclusive: true}); err != nil {
		return err
	}
	if err := t.store.View(t.find); err != nil {
		return err
	}
	var first string
	var count uint64
	err := t.store.Check(t.ctx, t.key.Partition, false, func(f store.Fault) {
		if count++; count == 1 {
			first = f.Text
		}
		t.device.log.Error("OBJECT STRUCTURE CHECK found a fault", "fault", f.Text)
	})
	if err != nil {
		return err
	}
	if count > 0 {
		e := wire.Refuse(scsi.MediumError, scsi.FormatCorrupted, "fault 1 of %d: %s", count, first)
		e.Info, e.HasInfo = count, true
		return e
	}
	return t.observe()
}
