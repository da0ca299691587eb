package osdtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"osdtarget/internal/server/daemon"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
)

// minDiskSize leaves some room beside the journal and the reserves of an empty store.
const minDiskSize = 8 << 20

// WithDisk puts the store on a simulated disk of this many bytes, and at least 8 MiB. It fills as a real one
// does, and [Target.PowerCut] can cut its power. It is in memory, of which it takes only what is written.
func WithDisk(size int64) Option {
	return Option{apply: func(config *daemon.Config) error {
		if size < minDiskSize {
			return fmt.Errorf("a disk has at least %d bytes, not %d", minDiskSize, size)
		}
		config.Memory = simdisk.NewOfSize(size)
		return nil
	}}
}

// WithSlowDisk makes object data cost what it would on one spindle that moves rate bytes a second.
func WithSlowDisk(rate int64, seek time.Duration) Option {
	return Option{apply: func(config *daemon.Config) error {
		config.Disk = osdcmd.EmulatedDisk{Rate: rate, Seek: seek}
		return config.Disk.Check()
	}}
}

// Restart stops the target cleanly, and starts it again with the same store, URL, faults and clock. Nothing is lost.
// Running commands finish first, and clients log in again by themselves.
func (t *Target) Restart() error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return t.replace(func(d *daemon.Daemon) (*daemon.Daemon, error) { return d.Restart(ctx) })
}

// PowerCut drops every connection, loses a part of what was never flushed, and starts the target again as
// Restart does. The seed chooses that part, which may be all or nothing. The target needs [WithDisk].
//
// Commands in flight fail. [Target.Client] is ready when PowerCut returns, and any other client once it has noticed the loss.
func (t *Target) PowerCut(seed uint64) error {
	if !t.hasSimulatedDisk {
		return errors.New("osdtest: only a target that was started with WithDisk can lose power")
	}
	if err := t.replace(func(d *daemon.Daemon) (*daemon.Daemon, error) { return d.PowerCut(rand.New(rand.NewPCG(seed, 0))) }); err != nil {
		return err
	}
	return t.connection.dial()
}

func (t *Target) replace(next func(*daemon.Daemon) (*daemon.Daemon, error)) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.daemon == nil {
		return errors.New("osdtest: the target is closed")
	}
	t.daemon, err = next(t.daemon)
	return err
}
