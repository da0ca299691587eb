package daemon

import (
	"context"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func TestRefusedStartCreatesNoStore(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, taken.Close()) }()
	dir := filepath.Join(t.TempDir(), "store")
	for _, config := range []Config{{Dir: dir, Listen: taken.Addr().String()}, {Dir: dir, IQN: "not a name"}, {Dir: dir, IQN: "target1"}} {
		_, err := Start(config)
		assert.Error(t, err)
		assert.NoDirExists(t, dir)
	}
}

func TestStoreOutlivesItsDaemonAndHasOneAtATime(t *testing.T) {
	ctx, config := t.Context(), Config{Dir: t.TempDir(), IQN: "iqn.2026-01.org.example:lab"}
	visit := func(do func(*client.Partition) (*client.Object, error)) {
		d, err := Start(config)
		require.NoError(t, err)
		defer func() { require.NoError(t, d.Shutdown(context.Background())) }()
		_, err = Start(config)
		assert.Error(t, err, "the store is in use")

		assert.Regexp(t, `^iscsi://127\.0\.0\.1:\d+/iqn\.2026-01\.org\.example:lab/0$`, d.URL())
		osd, err := client.Dial(ctx, d.URL())
		require.NoError(t, err)
		_, err = do(osd.Partition(client.DefaultPartition))
		require.NoError(t, err)
		require.NoError(t, osd.Close())
	}
	visit(func(p *client.Partition) (*client.Object, error) { return p.Put(ctx, "a", strings.NewReader("x"), nil) })
	visit(func(p *client.Partition) (*client.Object, error) { return p.Lookup(ctx, "a") })
}

func TestClientsLeaveDescriptorsForTheStore(t *testing.T) {
	for openFiles, want := range map[int][2]int{1: {1, 2}, 256: {112, 128}, 1024: {448, 512}, 4096: {1024, 3584}} {
		sessions, sockets := connectionLimits(openFiles)
		assert.Equal(t, want, [2]int{sessions, sockets}, openFiles)
	}
}
