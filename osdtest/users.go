package osdtest

import (
	"crypto/rand"
	"slices"
	"testing"

	"osdtarget/client"
	"osdtarget/internal/server/daemon"
	"osdtarget/scsi/iscsi"
)

// WithUsers makes the target admit only these CHAP users, each with a random secret.
// [Target.Client] logs in as the first, and [Target.DialAs] as any.
func WithUsers(names ...string) Option {
	return Option{apply: func(config *daemon.Config) error {
		for _, name := range names {
			user, err := iscsi.NewCredential(name, rand.Text())
			if err != nil {
				return err
			}
			config.Secrets.Users = append(config.Secrets.Users, user)
		}
		return nil
	}}
}

// WithAdministrators lets these users of [WithUsers] see every locker and format the device.
func WithAdministrators(names ...string) Option {
	return Option{apply: func(config *daemon.Config) error {
		config.Administrators = append(config.Administrators, names...)
		return nil
	}}
}

// DialAs logs in as a user of [WithUsers] until the test ends, or else fails the test.
func (t *Target) DialAs(test testing.TB, name string) *client.Client {
	test.Helper()
	i := slices.IndexFunc(t.users, func(user iscsi.Credential) bool { return user.Name() == name })
	if i < 0 {
		test.Fatalf("osdtest: WithUsers has not named %q", name)
	}
	return t.dial(test, iscsi.DialConfig{User: t.users[i]})
}

func (t *Target) dial(test testing.TB, login iscsi.DialConfig) *client.Client {
	test.Helper()
	c, err := client.DialWith(test.Context(), t.URL, login)
	if err != nil {
		test.Fatalf("osdtest: %v", err)
	}
	test.Cleanup(func() { _ = c.Close() }) // the test may have closed it already
	return c
}
