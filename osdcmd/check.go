package osdcmd

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Fault is something wrong with a store.
type Fault struct {
	// The object at fault. Both are 0 for the root, and for what belongs to no object.
	Partition, Object wire.ID
	// Name is that object's name, if it has one.
	Name string
	// Text names the fault and where it is.
	Text     string
	Repaired bool
}

// CheckOptions adjust a check. With the zero value it reads everything and changes nothing.
type CheckOptions struct {
	// Repair mends the faults that can be mended without deleting anything that
	// a user stored, and gets a store that refuses to open going again.
	Repair bool
	// Quick leaves out reading the objects' data.
	Quick bool
	// Progress, unless nil, is told how many bytes of data have been read.
	Progress func(done, total uint64)
	// Log hears what recovery from a crash does, or without Repair would do. Nil discards that.
	Log *slog.Logger
}

var errNoStore = errors.New("there is no store")

// Check is [CheckWith] with no option but Repair.
func Check(ctx context.Context, dir string, repair bool, report func(Fault)) error {
	return CheckWith(ctx, dir, CheckOptions{Repair: repair}, report)
}

// CheckWith examines the store in dir, which no target may be serving, and calls report for each
// fault. That a store refuses to open is a fault. An error means that the check could not finish.
func CheckWith(ctx context.Context, dir string, opts CheckOptions, report func(Fault)) error {
	openFolder := disk.OpenFolderReadOnly
	if opts.Repair {
		openFolder = disk.OpenExistingFolder
	}
	fsys, err := openFolder(dir)
	if err == nil {
		err = CheckOn(ctx, fsys, opts, report)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = errNoStore
	}
	if errors.Is(err, errNoStore) {
		return fmt.Errorf("%w in %s: it has no %s", err, dir, attrdb.FileName)
	} else if err != nil {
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
	err := t.store.Check(t.ctx, store.CheckOptions{Partition: t.key.Partition, Quick: true}, func(f store.Fault) {
		count++
		if count == 1 {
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
