package osdcmd

import (
	"fmt"
	"time"

	"osdtarget/internal/storage/disk"
	"osdtarget/objstore"
)

// The slowest disk that can be emulated. A transfer that has begun cannot be aborted.
const (
	minEmulatedRate = 100_000
	maxEmulatedSeek = time.Second
)

// EmulatedDisk makes object data cost what it would on one spindle. Attributes cost no more than before.
// The zero value emulates nothing.
type EmulatedDisk struct {
	// Rate is in bytes a second.
	Rate int64
	// Seek is what a transfer takes first, unless it starts where the one before it ended.
	Seek time.Duration
}

// Check says what is wrong with d, if anything.
func (d EmulatedDisk) Check() error {
	switch {
	case d == EmulatedDisk{}:
		return nil
	case d.Rate < minEmulatedRate:
		return fmt.Errorf("the rate of an emulated disk is at least %d bytes a second, not %d", minEmulatedRate, d.Rate)
	case d.Seek < 0 || d.Seek > maxEmulatedSeek:
		return fmt.Errorf("a seek of an emulated disk takes from 0 to %v, not %v", maxEmulatedSeek, d.Seek)
	}
	return nil
}

func (d EmulatedDisk) wrap(fsys disk.FS) disk.FS {
	if d == (EmulatedDisk{}) {
		return fsys
	}
	return disk.Spindle(fsys, objstore.Folder, d.Rate, d.Seek)
}
