// Package daemon joins a device, a SCSI target, an iSCSI server and a listener
// into one running target, for the serve and demo commands and for osdtest.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"osdtarget/active"
	"osdtarget/internal/server/inject"
	"osdtarget/internal/server/secrets"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/rados"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/security"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// ErrExposed means that other machines could use the store without proving who they are.
var ErrExposed = errors.New("is open to other machines, and there is no CHAP secret")

// Config says what to serve, and where.
type Config struct {
	// Dir holds the store. Empty means a temporary folder, which Shutdown removes.
	Dir string
	// Rados, if it names a pool, holds the store instead, and Dir only a cache.
	Rados rados.Config
	// Memory, if set, holds the store instead, and Dir only a cache.
	Memory *simdisk.Disk
	// Listen is a TCP address. Empty means a free port on loopback.
	Listen string
	// Advertise is that of [iscsi.ServerConfig].
	Advertise string
	// IQN is the target's name. Empty means iscsi.DefaultIQN.
	IQN string
	// Secrets, if it has users, makes every login prove one of them.
	Secrets secrets.Set
	// AllowedInitiators, if there are any, are the only names that may log in.
	AllowedInitiators []string
	// AllowUnauthenticated permits an address beyond loopback with no user in Secrets.
	AllowUnauthenticated bool
	// Sync makes every command durable before it returns.
	Sync bool
	// Verify makes Shutdown run the checker on the store, and fail if it finds a fault.
	Verify bool
	// Functions limits active storage.
	Functions active.Limits
	// Administrators, Rate, Disk and Clock are those of [osdcmd.Options].
	Administrators []string
	Rate           int64
	Disk           osdcmd.EmulatedDisk
	Clock          func() time.Time
	// Faults, if set, makes commands go wrong. It may outlive the daemon, and serve the next.
	Faults *inject.Set
	// MasterKey is for a store that has none.
	MasterKey security.Key
	// Attach, if set, is called with the target before anybody can reach it.
	Attach func(*scsi.Target, scsi.LogicalUnit)
	// Log may be nil.
	Log *slog.Logger
}

// Daemon is a running target.
type Daemon struct {
	config   Config
	url      string
	scratch  string
	listener net.Listener
	device   unit
	server   *iscsi.Server
	// releaseHeld lets go of the commands that injected faults hold. It is nil without Config.Faults.
	releaseHeld func()

	stopped  chan struct{}
	serveErr error
}

// Start opens or creates the store and serves it. Nobody is answered before the store is open.
func Start(config Config) (*Daemon, error) {
	// The port comes first, so that a taken one leaves no new store behind.
	listener, err := net.Listen("tcp", cmp.Or(config.Listen, "127.0.0.1:0"))
	if err != nil {
		return nil, err
	}
	return startOn(listener, config)
}

func startOn(listener net.Listener, config Config) (*Daemon, error) {
	// The bound address decides, since a host name may stand for anything.
	bound, ok := listener.Addr().(*net.TCPAddr)
	if local := ok && bound.IP.IsLoopback(); !local && len(config.Secrets.Users) == 0 && !config.AllowUnauthenticated {
		return nil, errors.Join(fmt.Errorf("%s %w", config.Listen, ErrExposed), listener.Close())
	}
	config.IQN = cmp.Or(config.IQN, iscsi.DefaultIQN)
	return (&Daemon{config: config}).start(listener)
}

func (d *Daemon) start(listener net.Listener) (*Daemon, error) {
	d.listener, d.stopped = listener, make(chan struct{})
	d.url = fmt.Sprintf("iscsi://%s/%s/0", reachable(listener.Addr()), d.config.IQN)
	if err := d.open(d.config); err != nil {
		return nil, errors.Join(err, listener.Close(), d.release())
	}
	go func() {
		defer close(d.stopped)
		d.serveErr = d.server.Serve(listener)
	}()
	return d, nil
}

func (d *Daemon) open(config Config) (err error) {
	// A server that never serves checks the settings before there is a store.
	settings := iscsi.ServerConfig{
		IQN: config.IQN, Log: config.Log, Advertise: config.Advertise,
		Users: config.Secrets.Users, Mutual: config.Secrets.Target, AllowedInitiators: config.AllowedInitiators,
	}
	settings.MaxSessions, settings.MaxSockets = connectionLimits(disk.OpenFileLimit())
	if _, err := iscsi.NewServer(nil, settings); err != nil {
		return err
	}
	if d.dir() == "" {
		if d.scratch, err = os.MkdirTemp("", "osdtarget-"); err != nil {
			return err
		}
	}
	if d.device, err = openUnit(config, d.dir()); err != nil {
		return err
	}
	target := scsi.NewTarget(d.device, config.Log)
	if config.Faults != nil {
		d.releaseHeld = config.Faults.Attach(target, config.Log)
	}
	if config.Attach != nil {
		config.Attach(target, d.device)
	}
	d.server, err = iscsi.NewServer(target, settings)
	return err
}

// connectionLimits keeps clients from taking the descriptors that the store and its functions need:
// half of all, or 512. An eighth of the sockets is for logins, so that a client too many is told so.
func connectionLimits(openFiles int) (sessions, sockets int) {
	const usualSessions = 1024
	sockets = max(2, openFiles-min(openFiles/2, 512))
	return min(usualSessions, sockets-max(1, sockets/8)), sockets
}

func (d *Daemon) dir() string { return cmp.Or(d.config.Dir, d.scratch) }

func openUnit(config Config, dir string) (_ unit, err error) {
	options := osdcmd.Options{
		Log: config.Log, Sync: config.Sync, Functions: config.Functions,
		Administrators: config.Administrators, Rate: config.Rate, Disk: config.Disk, Clock: config.Clock, MasterKey: config.MasterKey,
	}
	var device *osdcmd.Device
	switch {
	case config.Rados.Pool != "":
		return openPool(context.Background(), config.Rados, dir, options)
	case config.Memory != nil:
		device, err = osdcmd.OpenOn(config.Memory, dir, options)
	default:
		device, err = osdcmd.Open(dir, options)
	}
	if err != nil {
		return nil, err
	}
	return device, nil
}

// reachable returns an address that a client on this machine can dial.
func reachable(address net.Addr) net.Addr {
	if tcp, ok := address.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: tcp.Port}
	}
	return address
}

// URL returns what a client dials.
func (d *Daemon) URL() string { return d.url }

// SetSecrets replaces the CHAP secrets, as [iscsi.Server.SetCredentials] does.
func (d *Daemon) SetSecrets(set secrets.Set) error {
	return d.server.SetCredentials(set.Users, set.Target)
}

// Wait returns nil when ctx ends, or sooner the error that stopped the server.
func (d *Daemon) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-d.stopped:
		return d.serveErr
	}
}

// Shutdown lets running commands finish until ctx ends, then closes the store. Call it once.
func (d *Daemon) Shutdown(ctx context.Context) error {
	err := d.stopServing(ctx)
	return errors.Join(err, d.release())
}

func (d *Daemon) stopServing(ctx context.Context) error {
	if d.releaseHeld != nil {
		d.releaseHeld()
	}
	err := d.server.Shutdown(ctx)
	<-d.stopped
	return err
}

func (d *Daemon) release() (err error) {
	if d.device != nil {
		if err = d.device.Close(); err == nil && d.config.Verify {
			err = d.verify()
		}
	}
	if d.scratch != "" {
		err = errors.Join(err, os.RemoveAll(d.scratch))
	}
	return err
}

func (d *Daemon) verify() (err error) {
	var faults []error
	report := func(f osdcmd.Fault) { faults = append(faults, errors.New(f.Text)) }
	if d.config.Memory != nil {
		err = osdcmd.CheckOn(context.Background(), d.config.Memory, osdcmd.CheckOptions{}, report)
	} else {
		err = osdcmd.Check(context.Background(), d.dir(), false, report)
	}
	return errors.Join(append(faults, err)...)
}
