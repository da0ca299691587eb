package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// asProgram makes the test binary act as osdtarget, for what needs signals and real pipes.
const asProgram = "OSDTARGET_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		Main()
	}
	os.Exit(m.Run())
}

func program(t testing.TB, args ...string) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(t, err)
	command := exec.CommandContext(t.Context(), self, args...)
	command.Env = append(os.Environ(), asProgram+"=1", "GORACE=atexit_sleep_ms=0")
	return command
}

// serve returns once the target has said where it is.
func serve(t testing.TB, dir string, flags ...string) (server *exec.Cmd, url string) {
	server = program(t, append([]string{"serve", "--dir", dir, "--listen", "127.0.0.1:0", "--json"}, flags...)...)
	stdout, err := server.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	var banner struct{ URL string }
	require.NoError(t, json.NewDecoder(stdout).Decode(&banner))
	return server, banner.URL
}

// stop ends a target cleanly, and checks its store.
func stop(t testing.TB, server *exec.Cmd, dir string) {
	require.NoError(t, server.Process.Signal(os.Interrupt))
	require.NoError(t, server.Wait())
	output, err := program(t, "check", "--dir", dir).CombinedOutput()
	require.NoError(t, err, string(output))
}

func TestServeDrainsAndSurvivesAKill(t *testing.T) {
	s, dir := newShell(t), t.TempDir()
	server, url := serve(t, dir)
	s.stdin = "kept"
	s.ok("put - -n a --target " + url)
	s.fails("serve --listen 127.0.0.1:0 --dir "+dir, dir)
	s.fails("serve --dir other --listen "+strings.Split(url, "/")[2], "choose another port with --listen")
	assert.NoDirExists(t, "other")
	require.NoError(t, server.Process.Kill())
	require.Error(t, server.Wait())

	for _, signal := range []os.Signal{syscall.SIGTERM, os.Interrupt} {
		server, url = serve(t, dir)
		assert.Equal(t, "kept", s.ok("get a -o - --target "+url))
		require.NoError(t, server.Process.Signal(signal))
		assert.NoError(t, server.Wait())
	}
	s.ok("check --dir " + dir)
}

func TestInterruptedPutLeavesTheOldObject(t *testing.T) {
	s := newShell(t)
	s.stdin = "old"
	s.ok("put - -n a")
	put := program(t, "put", "-", "-n", "a")
	var stderr strings.Builder
	put.Stderr = &stderr
	stdin, err := put.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, put.Start())
	_, err = stdin.Write(make([]byte, 3<<20)) // returns once most of it has been taken
	require.NoError(t, err)
	assert.Equal(t, []string{"a", ".osdtarget-unfinished/a"}, s.names("ls"))

	require.NoError(t, put.Process.Signal(os.Interrupt))
	require.Error(t, put.Wait())
	assert.Equal(t, exitInterrupted, put.ProcessState.ExitCode())
	assert.Equal(t, "osdtarget: interrupted\n", stderr.String())
	assert.Equal(t, []string{"a"}, s.names("ls"))
	assert.Equal(t, "old", s.ok("get a -o -"))
}

func TestClosedPipeEndsQuietly(t *testing.T) {
	s := newShell(t)
	s.ok("put - -n a")
	s.ok("truncate a 1T")
	for _, args := range [][]string{{"get", "a", "-o", "-"}, {"ls"}} {
		reader, writer, err := os.Pipe()
		require.NoError(t, err)
		require.NoError(t, reader.Close())
		var stderr strings.Builder
		command := program(t, args...)
		command.Stdout, command.Stderr = writer, &stderr
		assert.NoError(t, command.Run())
		assert.Empty(t, stderr.String())
		require.NoError(t, writer.Close())
	}
}

func TestDemoLeavesNothingBehind(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	var stdout, stderr bytes.Buffer
	require.Zero(t, run(t.Context(), []string{"demo", "--runs", "300"}, nil, &stdout, &stderr), stderr.String())
	assert.Contains(t, stdout.String(), "Stored 300 simulated")
	assert.Regexp(t, `\$ osdtarget query temperature=350\.\.400 'oxygen_mbar>1500' .*\nid +name +temperature.*\n0x\w+ +runs/`, stdout.String())
	assert.Regexp(t, `\nUpdated [1-9]\d objects\n`, stdout.String())
	assert.Regexp(t, `runs/0021.csv .* 99.2\n.*runs/0007.csv .* 97\n.*runs/0042.csv .* 94.8\n\n`, stdout.String())
	assert.Contains(t, stdout.String(), "minute,yield\n")
	assert.Regexp(t, `\$ osdtarget fn run grep .*\n[1-9]\d*\n`, stdout.String())
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	assert.Empty(t, left)
}

// BenchmarkRoundTrip puts and gets 2 GiB through real processes, and reports the peak memory of each.
func BenchmarkRoundTrip(b *testing.B) {
	const length = 2 << 30
	server, url := serve(b, b.TempDir())
	reportPeak := func(name string, command *exec.Cmd) {
		peak := float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
		if runtime.GOOS == "darwin" { // which counts bytes, where Linux counts KiB
			peak /= 1024
		}
		b.ReportMetric(peak, name+"-MiB")
		assert.Less(b, peak, 200.0, name)
	}
	b.SetBytes(2 * length)
	for b.Loop() {
		sent, received := crc32.NewIEEE(), crc32.NewIEEE()
		put, get := program(b, "put", "-", "-n", "big", "-t", url), program(b, "get", "big", "-o", "-", "-t", url)
		put.Stdin = bufio.NewReaderSize(io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), length), sent), 1<<20)
		get.Stdout = received
		require.NoError(b, put.Run())
		require.NoError(b, get.Run())
		require.Equal(b, sent.Sum32(), received.Sum32())
		reportPeak("put", put)
		reportPeak("get", get)
	}
	require.NoError(b, server.Process.Signal(os.Interrupt))
	require.NoError(b, server.Wait())
	reportPeak("serve", server)
}
