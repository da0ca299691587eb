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
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"osdtarget/active"
	"osdtarget/client"
	"osdtarget/internal/server/daemon"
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

	users []iscsi.Credential
	close func() error
}

// Option adjusts a target.
type Option struct{ apply func(*daemon.Config) error }

// WithFunctionLimits bounds the functions that the target runs.
func WithFunctionLimits(limits active.Limits) Option {
	return Option{func(config *daemon.Config) error {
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
	config := daemon.Config{Verify: true}
	for _, option := range options {
		if err := option.apply(&config); err != nil {
			return nil, err
		}
	}
	d, err := daemon.Start(config)
	if err != nil {
		return nil, err
	}
	shutdown := func() error {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		return d.Shutdown(ctx)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var login iscsi.DialConfig
	if len(config.Secrets.Users) > 0 {
		login.User = config.Secrets.Users[0]
	}
	c, err := client.DialWith(ctx, d.URL(), login)
	if err != nil {
		return nil, errors.Join(err, shutdown())
	}
	return &Target{URL: d.URL(), Client: c, users: config.Secrets.Users, close: sync.OnceValue(func() error {
		_ = c.Close() // the test may have closed it already
		return shutdown()
	})}, nil
}

// Close stops the target, checks its store for faults and removes it. It may be called more than once.
func (t *Target) Close() error { return t.close() }
