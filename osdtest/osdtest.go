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

	"osdtarget/client"
	"osdtarget/internal/daemon"
)

// patience bounds both connecting and draining.
const patience = 30 * time.Second

// Target is a running target.
type Target struct {
	// URL is what [client.Dial] and the --target flag take.
	URL string
	// Client is connected to the target, and closed with it.
	Client *client.Client

	close func() error
}

// New starts a target that is closed when the test ends, or else fails the test.
func New(t testing.TB) *Target {
	t.Helper()
	target, err := Start()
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
func Start() (*Target, error) {
	d, err := daemon.Start(daemon.Config{})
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
	c, err := client.Dial(ctx, d.URL())
	if err != nil {
		return nil, errors.Join(err, shutdown())
	}
	return &Target{URL: d.URL(), Client: c, close: sync.OnceValue(func() error {
		_ = c.Close() // the test may have closed it already
		return shutdown()
	})}, nil
}

// Close stops the target and removes its store. It may be called more than once.
func (t *Target) Close() error { return t.close() }
