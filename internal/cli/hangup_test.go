package cli

import (
	"io"
	"net"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const stallAfter = 256 << 10

// stallingRelay returns a URL of the shell's target for one connection, which gets no more than stallAfter bytes.
func stallingRelay(s *shell) string {
	address := strings.Split(s.target.URL, "/")[2]
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(s, err)
	target, err := net.Dial("tcp", address)
	require.NoError(s, err)
	s.Cleanup(func() { _, _ = listener.Close(), target.Close() })
	go func() {
		initiator, err := listener.Accept()
		if err != nil {
			return
		}
		go func() { _, _ = io.CopyN(initiator, target, stallAfter) }()
		_, _ = io.Copy(target, initiator)
		_ = initiator.Close()
	}()
	return strings.Replace(s.target.URL, address, listener.Addr().String(), 1)
}

// startStalledGet returns once the program has made its temporary file in the current folder.
func startStalledGet(s *shell, wrapper ...string) *exec.Cmd {
	s.stdin = strings.Repeat("x", 2*stallAfter)
	s.ok("put - -n large")
	get := program(s, "get", "large", "--target", stallingRelay(s))
	if len(wrapper) > 0 {
		path, err := exec.LookPath(wrapper[0])
		require.NoError(s, err)
		get.Path, get.Args = path, append(wrapper, get.Args...)
	}
	require.NoError(s, get.Start())
	require.Eventually(s, func() bool { return len(s.namesHere()) > 0 }, time.Minute, time.Millisecond)
	return get
}

func (s *shell) namesHere() []string {
	names, err := filepath.Glob("*")
	require.NoError(s, err)
	return names
}

func TestHangupCleansUp(t *testing.T) {
	// A handler here gives the program the default action, even if the tests run under nohup.
	_, stopHandling := signal.NotifyContext(t.Context(), syscall.SIGHUP)
	defer stopHandling()
	s := newShell(t)
	get := startStalledGet(s)
	require.NoError(t, get.Process.Signal(syscall.SIGHUP))
	require.Error(t, get.Wait())
	assert.Equal(t, exitInterrupted, get.ProcessState.ExitCode())
	assert.Empty(t, s.namesHere())
}

func TestGetOutlivesAHangupUnderNohupAndIsSweptOnceKilled(t *testing.T) {
	s := newShell(t)
	get := startStalledGet(s, "nohup")
	require.NoError(t, get.Process.Signal(syscall.SIGHUP))
	s.ok("put - -n small")
	s.ok("get small")
	assert.Len(t, s.namesHere(), 2)

	require.NoError(t, get.Process.Kill())
	require.EqualError(t, get.Wait(), "signal: killed")
	s.ok("get small")
	assert.Equal(t, []string{"small"}, s.namesHere())
}
