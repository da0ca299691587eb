// Package osdcmd is the object storage device: it checks OSD-2 commands, runs
// them on a store and answers with data or sense.
//
// A [Device] is a [scsi.LogicalUnit], so it can be served over iSCSI or called
// in process:
//
//	device, err := osdcmd.Open("osd-data", osdcmd.Options{})
//	...
//	transport := scsi.NewTarget(device, nil).Connect(scsi.Initiator{})
//
// Commands run concurrently. Those on one object are isolated from each other,
// and one that is refused, in any part, has changed nothing.
//
// To follow a command through the code, start at dispatch.go. Each
// handler gets a task, does its own work, and ends in task.change or task.observe,
// which handle the attributes that any command can get and set.
package osdcmd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"osdtarget/active"
	"osdtarget/internal/schedule/qos"
	"osdtarget/internal/storage/backup"
	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// What the device calls itself, in INQUIRY and on the root's information page.
const (
	vendor   = "OSDTGT"
	product  = "osdtarget"
	model    = "OSD-2 on files and SQLite"
	revision = "0100"
)

// Options adjust a device. The zero value is the default.
type Options struct {
	// Log hears of faults that no command can report. Nil discards them.
	Log *slog.Logger
	// Sync makes every command durable before it returns, as if it had the FUA bit.
	Sync bool
	// Administrators are the CHAP users who see every locker, and may format a device whose lockers have owners.
	Administrators []string
	// Rate is how many bytes a second the device is taken to move, for reservations with a deadline. 0 means that of Disk, or 500 MiB.
	Rate int64
	// Functions limits active storage.
	Functions active.Limits
	// MasterKey, if set, becomes both halves of the master key of a store that has none.
	MasterKey security.Key
	// Disk, unless it is zero, slows object data down.
	Disk EmulatedDisk
	// Clock tells the device the time, for timestamps and deadlines. Nil means [time.Now].
	Clock func() time.Time
}

// Device is an OSD-2 logical unit on one store.
type Device struct {
	store          *store.Store
	log            *slog.Logger
	engine         *active.Engine
	sync           bool
	administrators []string
	rate           int64
	scheduler      qos.Scheduler
	tracking       trackingTable
	listings       listingMemory
	systemID       security.SystemID
	nonces         nonceTable
	exchanges      exchangeTable
	isResuming     atomic.Bool
	backups        *backup.Server // nil if it takes none
}

// Open opens the store in dir, making the folder and the store if need be. Only
// one process at a time can have a store open. Until Close, "osdtarget backup" can copy it.
func Open(dir string, opts Options) (*Device, error) {
	if err := cmp.Or(opts.Functions.Check(), opts.Disk.Check(), opts.MasterKey.CheckMaster()); err != nil {
		return nil, err
	}
	fsys, err := disk.OpenFolder(dir)
	var d *Device
	if err == nil {
		d, err = openWithBackups(fsys, dir, opts)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", dir, err)
	}
	return d, nil
}

// compiledFolder holds machine code for as long as the device is open.
const compiledFolder = "osdtarget-compiled"

func open(fsys disk.FS, cacheDir string, opts Options) (*Device, error) {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	// The cache comes first, while its path still leads to the folder that was locked.
	engine, err := active.NewEngine(opts.Functions, cacheDir)
	if err != nil {
		return nil, errors.Join(err, fsys.Close())
	}
	s, err := store.Open(opts.Disk.wrap(fsys), store.Options{Log: opts.Log, Clock: opts.Clock})
	if err != nil {
		return nil, errors.Join(err, engine.Close())
	}
	d := &Device{
		store: s, log: opts.Log, engine: engine, sync: opts.Sync,
		administrators: slices.Clone(opts.Administrators), rate: cmp.Or(max(0, opts.Rate), opts.Disk.Rate, 500<<20),
	}
	d.scheduler.Calendar = s.Time
	if err := d.startSecurity(opts.MasterKey); err != nil {
		return nil, errors.Join(err, engine.Close(), s.Close())
	}
	d.resumeJobs()
	return d, nil
}

// Close waits for commands that run in the background, makes everything durable
// and closes the store. No Execute may be running.
func (d *Device) Close() error {
	d.tracking.background.Wait()
	return errors.Join(d.stopBackups(), d.engine.Close(), d.nonces.stop(d.store), d.store.Close())
}

// Identity implements [scsi.LogicalUnit].
func (d *Device) Identity() scsi.Identity {
	const objectStorage, osd2 = 0x11, 0x0440
	return scsi.Identity{
		DeviceType: objectStorage, Standard: osd2,
		Vendor: vendor, Product: product, Revision: revision, Serial: d.store.Serial(),
	}
}

// Operations implements [scsi.LogicalUnit].
func (d *Device) Operations() []scsi.Operation {
	var ops []scsi.Operation
	for _, action := range wire.Actions() {
		if d.handlerOf(action) != nil {
			ops = append(ops, scsi.Operation{Code: wire.OperationCode, ServiceAction: uint16(action), CDBLen: wire.CDBLen})
		}
	}
	return ops
}

// SelfTest implements [scsi.SelfTester]: the database must take a change, and the disk a sync.
func (d *Device) SelfTest(context.Context) error { return d.store.SelfTest() }

// Execute implements [scsi.LogicalUnit].
func (d *Device) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	t := &task{ctx: ctx, device: d, store: d.store, policy: d.store.Policy(), user: cmd.User, token: cmd.Token, command: cmd, in: cmd.DataIn, step: wire.StepValidate}
	err := t.receive(cmd)
	if err == nil {
		t.FUA = t.FUA || d.sync
		err = t.run()
	}
	if err == nil {
		err = t.answerSignatureGets()
	}
	return t.result(err)
}

// receive parses a command. Of one that is signed it reports nothing else before the signature has been verified.
func (t *task) receive(cmd *scsi.Command) error {
	err := wire.ParseRequest(&t.Request, cmd.CDB, cmd.DataOut)
	mayDetach := len(cmd.DataOut) <= maxDetachedLen
	if err == nil && t.Options&wire.Immediate != 0 && mayDetach {
		// The command may outlive this call, and the caller's buffers with it.
		err = wire.ParseRequest(&t.Request, bytes.Clone(cmd.CDB), bytes.Clone(cmd.DataOut))
	}
	if !mayDetach {
		t.Options &^= wire.Immediate
	}
	method := wire.MethodOf(cmd.CDB)
	if method == wire.NoSecurity {
		return err
	}
	if err = cmp.Or(t.verify(cmd, method), err); err != nil {
		return err
	}
	t.putOffSignatureGets()
	return t.checkCoverage(cmd.DataOut)
}
