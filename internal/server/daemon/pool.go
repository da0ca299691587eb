package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/backup"
	"osdtarget/internal/storage/rados"
	"osdtarget/osdcmd"
	"osdtarget/scsi"
)

const reopenInterval = time.Second

// unit is a device as a daemon needs it.
type unit interface {
	scsi.LogicalUnit
	Close() error
}

// poolUnit is a device on a Ceph pool. When it loses the pool it answers NOT
// READY and opens the store anew, which recovers as after a kill of the process.
type poolUnit struct {
	config   rados.Config
	cacheDir string
	options  osdcmd.Options

	identity   scsi.Identity
	operations []scsi.Operation
	stop       context.CancelFunc
	watching   sync.WaitGroup
	// announcement tells a backup of cacheDir that the store is not there. It is nil if none could be made.
	announcement io.Closer
	// hasKeys and rootIsSecured are what the device last said, for the times when there is none.
	hasKeys, rootIsSecured atomic.Bool

	// mu is shared by commands, which never wait for it, and exclusive for a change of device.
	mu     sync.RWMutex
	files  *rados.FS
	device *osdcmd.Device // nil while there is none
}

func openPool(ctx context.Context, config rados.Config, cacheDir string, options osdcmd.Options) (unit, error) {
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	u := &poolUnit{config: config, cacheDir: cacheDir, options: options}
	if err := u.open(ctx, false); err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", config, err)
	}
	u.identity, u.operations = u.device.Identity(), u.device.Operations()
	u.announcement, _ = backup.AnnounceCeph(cacheDir) // a target on Ceph needs no folder that it can write to
	ctx, u.stop = context.WithCancel(context.WithoutCancel(ctx))
	u.watching.Go(func() { u.watch(ctx) })
	return u, nil
}

func (u *poolUnit) open(ctx context.Context, mustExist bool) error {
	files, err := rados.Open(ctx, u.config)
	if err != nil {
		return err
	}
	if mustExist { // initiators must not find an empty store in place of theirs
		if err := attrdb.CheckExists(files); err != nil {
			return errors.Join(err, files.Close())
		}
	}
	device, err := osdcmd.OpenOn(files, u.cacheDir, u.options)
	if err != nil {
		return err
	}
	files.AllowBacklog() // every reply passes through with, which settles
	u.mu.Lock()
	defer u.mu.Unlock()
	u.files, u.device = files, device
	u.noteSecurity(device)
	return nil
}

func (u *poolUnit) watch(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-u.files.Done():
		}
		u.options.Log.Error("not ready until the store is open again", "err", u.files.Err())
		_ = u.closeDevice() // it can write nothing, and says so
		for err := u.open(ctx, true); err != nil; err = u.open(ctx, true) {
			if ctx.Err() == nil {
				u.options.Log.Warn("cannot open the store yet", "err", err)
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(reopenInterval):
			}
		}
		u.options.Log.Info("the store is open again")
	}
}

func (u *poolUnit) closeDevice() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.device == nil {
		return nil
	}
	defer func() { u.device = nil }()
	return u.device.Close()
}

// with lends the device, or says why there is none. It returns once Ceph has every change that use may have made or seen.
// It also fails if use does and the pool was lost meanwhile.
func (u *poolUnit) with(use func(*osdcmd.Device) (ok bool)) error {
	if !u.mu.TryRLock() {
		return rados.ErrLost
	}
	defer u.mu.RUnlock()
	// Without the lease even the cache may be stale.
	if err := u.files.Err(); err != nil {
		return err
	}
	ok := use(u.device)
	if err := u.files.Settle(); ok {
		return err
	}
	return u.files.Err()
}

func (u *poolUnit) Execute(ctx context.Context, cmd *scsi.Command) (result scsi.Result) {
	err := u.with(func(d *osdcmd.Device) bool {
		result = d.Execute(ctx, cmd)
		return result.Status != scsi.CheckCondition
	})
	if err != nil {
		return scsi.Sense{Key: scsi.NotReady, Descriptors: []scsi.Descriptor{scsi.Reason(err.Error())}}.Result()
	}
	return result
}

// Ready answers TEST UNIT READY.
func (u *poolUnit) Ready() error { return u.with(func(*osdcmd.Device) bool { return true }) }

func (u *poolUnit) SelfTest(ctx context.Context) (failure error) {
	if err := u.with(func(d *osdcmd.Device) bool { failure = d.SelfTest(ctx); return true }); err != nil {
		return err
	}
	return failure
}

// noteSecurity remembers the device's answers to HasKeys and RootIsSecured.
func (u *poolUnit) noteSecurity(d *osdcmd.Device) (ok bool) {
	u.hasKeys.Store(d.HasKeys())
	u.rootIsSecured.Store(d.RootIsSecured())
	return true
}

func (u *poolUnit) HasKeys() bool {
	_ = u.with(u.noteSecurity)
	return u.hasKeys.Load()
}

func (u *poolUnit) RootIsSecured() bool {
	_ = u.with(u.noteSecurity)
	return u.rootIsSecured.Load()
}

func (u *poolUnit) Identity() scsi.Identity      { return u.identity }
func (u *poolUnit) Operations() []scsi.Operation { return u.operations }

func (u *poolUnit) Close() error {
	u.stop()
	u.watching.Wait()
	err := u.closeDevice()
	if u.announcement != nil {
		err = errors.Join(err, u.announcement.Close())
	}
	return err
}
