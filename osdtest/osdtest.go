// Package osdtest runs a real OSD target inside a test, as net/http/httptest
// runs a web server:
//
//	osd := osdtest.New(t).Client
//
// The target has an empty store of its own in a temporary folder, and speaks
// iSCSI on a free loopback port. Tests can therefore run in parallel, and can
// point other programs at [Target.URL].
package osdtest

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"osdtarget/active"
	"osdtarget/client"
	"osdtarget/internal/server/daemon"
	"osdtarget/internal/server/inject"
	"osdtarget/scsi/iscsi"
)

// patience bounds both connecting and draining.
const patience = 30 * time.Second

// Target is a running target.
type Target struct {
	// URL is what [client.Dial] and the --target flag take.
	URL string
	// Client is connected to the target, and closed with it.
	Client *client.Client

	users            []iscsi.Credential
	connection       connection
	clock            clock
	faults           inject.Set
	hasSimulatedDisk bool

	mu sync.Mutex
	// daemon is nil once the target is closed.
	daemon   *daemon.Daemon
	closeErr error
}

// Option adjusts a target.
type Option struct {
	apply func(*daemon.Config) error
	// keys are for the client to sign with.
	keys *client.Keyring
}

// WithFunctionLimits bounds the functions that the target runs.
func WithFunctionLimits(limits active.Limits) Option {
	return Option{apply: func(config *daemon.Config) error {
		config.Functions = limits
		return nil
	}}
}

// New starts a target that is closed when the test ends, or else fails the test.
func New(t testing.TB, options ...Option) *Target {
	t.Helper()
	target, err := Start(options...)
	if err != nil {
		t.Fatalf("osdtest: %v", err)
	}
	t.Cleanup(func() {
		if err := target.Close(); err != nil {
			t.Errorf("osdtest: %v", err)
		}
	})
	return target
}

// Start starts a target where there is no test, as in TestMain or an example. The caller closes it.
func Start(options ...Option) (*Target, error) {
	t := &Target{}
	config := daemon.Config{Verify: true, Clock: t.clock.now, Faults: &t.faults}
	var keys *client.Keyring
	for _, option := range options {
		keys = cmp.Or(option.keys, keys)
		if err := option.apply(&config); err != nil {
			return nil, err
		}
	}
	d, err := daemon.Start(config)
	if err != nil {
		return nil, err
	}
	t.daemon, t.URL, t.users, t.hasSimulatedDisk = d, d.URL(), config.Secrets.Users, config.Memory != nil
	t.connection.url = t.URL
	if len(t.users) > 0 {
		t.connection.login.User = t.users[0]
	}
	if err := t.connection.dial(); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	t.Client = client.New(&t.connection)
	if keys != nil {
		if err := t.signWith(keys); err != nil {
			return nil, errors.Join(err, t.Close())
		}
	}
	return t, nil
}

// Close stops the target, checks its store for faults and removes it. It may be called more than once.
func (t *Target) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.connection.session.Load() != nil {
		_ = t.connection.Close() // the test may have closed it already
	}
	if t.daemon != nil {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		t.closeErr, t.daemon = t.daemon.Shutdown(ctx), nil
	}
	return t.closeErr
}
