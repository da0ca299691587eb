package bsg

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/dial"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// holding is a real target, but for one operation code that it never answers.
type holding struct{ scsi.Transport }

func (h holding) Do(ctx context.Context, command *scsi.Command) (scsi.Result, error) {
	const held = 0xC0
	if command.CDB[0] != held {
		return h.Transport.Do(ctx, command)
	}
	<-ctx.Done()
	return scsi.Result{}, ctx.Err()
}

func buildProbe(t *testing.T, flags ...string) string {
	path := filepath.Join(t.TempDir(), "probe")
	flags = append(flags, "-pthread", "-o", path, "testdata/probe.c")
	output, err := exec.CommandContext(t.Context(), systemtest.Tool(t, "gcc", "gcc"), flags...).CombinedOutput()
	require.NoError(t, err, string(output))
	return path
}

func connect(t *testing.T, target *osdtest.Target) scsi.Transport {
	transport, err := dial.Transport(t.Context(), target.URL, iscsi.DialConfig{RestartTimeout: 100 * time.Millisecond})
	require.NoError(t, err)
	t.Cleanup(func() { _ = transport.Close() })
	return holding{Transport: transport}
}

// runProbe runs one of the probe's checks, and returns the bridge's warnings.
func runProbe(t *testing.T, transport scsi.Transport, probe, check string) (warnings []error) {
	bridge, err := Start(t.Context(), transport, func(err error) { warnings = append(warnings, err) })
	require.NoError(t, err)
	root, err := os.Stat(bridge.root)
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o700), root.Mode().Perm())
	program := exec.CommandContext(t.Context(), probe, check)
	program.Dir, program.Env = t.TempDir(), bridge.Environ()
	output, err := program.CombinedOutput()
	assert.NoError(t, err, string(output))
	require.NoError(t, bridge.Close(t.Context()))
	assert.NoDirExists(t, bridge.root)
	return warnings
}

func TestACProgramUsesTheDevice(t *testing.T) {
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	plain, fortified := buildProbe(t), buildProbe(t, "-O1", "-D_FORTIFY_SOURCE=2", "-D_FILE_OFFSET_BITS=64")
	for _, check := range []string{"finding", "buffers", "pipelines", "sharing", "mistakes", "others"} {
		t.Run(check, func(t *testing.T) {
			assert.Empty(t, runProbe(t, connect(t, osdtest.New(t)), plain, check))
			assert.Empty(t, runProbe(t, connect(t, osdtest.New(t)), fortified, check))
		})
	}
	t.Run("a held command is overtaken and times out", func(t *testing.T) {
		warnings := runProbe(t, connect(t, osdtest.New(t)), plain, "waiting")
		require.Len(t, warnings, 1)
		assert.ErrorContains(t, warnings[0], "timeout of 1s")
	})
	t.Run("commands that are never read still run", func(t *testing.T) {
		target, data := osdtest.New(t), make([]byte, 200)
		assert.Empty(t, runProbe(t, connect(t, target), plain, "unread"))
		read := wire.CDB{Action: wire.Read, Partition: client.DefaultPartition, Object: 0x10001, Length: 200}
		_, err := target.Client.Do(t.Context(), &wire.Request{CDB: read}, data)
		require.NoError(t, err)
		assert.Equal(t, strings.Repeat("x", 200), string(data))
	})
	t.Run("a lost target is an error, told once", func(t *testing.T) {
		target := osdtest.New(t)
		transport := connect(t, target)
		require.NoError(t, target.Close())
		assert.Len(t, runProbe(t, transport, plain, "lost"), 1)
	})
}
