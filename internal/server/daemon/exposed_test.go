package daemon

import (
	"context"
	"net"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/server/secrets"
	"osdtarget/scsi/iscsi"
)

// disguised listens on loopback, and claims another address.
type disguised struct {
	net.Listener
	ip string
}

func (l disguised) Addr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(l.ip), Port: 3260} }

func TestBeyondLoopbackNeedsCHAPOrConsent(t *testing.T) {
	user, err := iscsi.NewCredential("alice", "alice-secret-1")
	require.NoError(t, err)
	for _, c := range []struct {
		bound   string
		config  Config
		refused bool
	}{
		{bound: "127.0.0.2"},
		{bound: "::1"},
		{bound: "::", refused: true},
		{bound: "0.0.0.0", config: Config{AllowedInitiators: []string{"iqn.2026-12.a.b"}}, refused: true},
		{bound: "192.0.2.1", config: Config{Listen: "localhost:3260"}, refused: true},
		{bound: "::", config: Config{AllowUnauthenticated: true}},
		{bound: "::", config: Config{Secrets: secrets.Set{Users: []iscsi.Credential{user}}}},
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		c.config.Dir = filepath.Join(t.TempDir(), "store")
		d, err := startOn(disguised{listener, c.bound}, c.config)
		if c.refused {
			require.ErrorIs(t, err, ErrExposed)
			require.NoDirExists(t, c.config.Dir)
			require.ErrorIs(t, listener.Close(), net.ErrClosed)
		} else {
			require.NoError(t, err)
			require.NoError(t, d.Shutdown(context.Background()))
		}
	}
}
