package osdtest

import (
	"context"
	"testing"

	"osdtarget/client"
	"osdtarget/internal/server/daemon"
)

// WithKeys gives the target the master key of keys, such as those of [client.NewKeyring].
// [Target.Client] then holds them, and so can secure partitions and make grants. [Target.Dial] connects without them.
func WithKeys(keys *client.Keyring) Option {
	return Option{keys: keys, apply: func(config *daemon.Config) error {
		config.MasterKey = keys.First()
		return nil
	}}
}

func (t *Target) signWith(keys *client.Keyring) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	t.Client, err = t.Client.WithKeys(ctx, keys)
	return err
}

// Dial opens another connection until the test ends, or else fails the test. It logs in as [Target.Client] does, and has no keys.
func (t *Target) Dial(test testing.TB) *client.Client {
	test.Helper()
	return t.dial(test, t.connection.login)
}
