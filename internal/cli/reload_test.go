package cli

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/scsi/iscsi"
)

// loggedServer is a serve process whose log the test reads.
type loggedServer struct {
	*testing.T
	process *exec.Cmd
	log     *bufio.Scanner
	banner  struct{ URL, Advertise string }
}

func serveLogged(t *testing.T, flags ...string) *loggedServer {
	s := &loggedServer{T: t, process: program(t, append([]string{"serve", "--dir", t.TempDir(), "--listen", "127.0.0.1:0", "--json"}, flags...)...)}
	stdout, err := s.process.StdoutPipe()
	require.NoError(t, err)
	stderr, err := s.process.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, s.process.Start())
	require.NoError(t, json.NewDecoder(stdout).Decode(&s.banner))
	s.log = bufio.NewScanner(stderr)
	return s
}

// hangUp returns the log up to the outcome of the reload.
func (s *loggedServer) hangUp() (log string) {
	require.NoError(s, s.process.Process.Signal(syscall.SIGHUP))
	for !strings.Contains(log, "reload") {
		require.True(s, s.log.Scan(), log)
		_, message, _ := strings.Cut(s.log.Text(), "msg=")
		log += message + "\n"
	}
	return log
}

func (s *loggedServer) stop() {
	require.NoError(s, s.process.Process.Signal(os.Interrupt))
	require.NoError(s, s.process.Wait())
}

// logIn returns a function that sends a command in the new session.
func (s *loggedServer) logIn(name, secret string) (use func() error, err error) {
	user, err := iscsi.NewCredential(name, secret)
	require.NoError(s, err)
	osd, err := client.DialWith(s.Context(), s.banner.URL, iscsi.DialConfig{User: user})
	if err != nil {
		return nil, err
	}
	s.Cleanup(func() { _ = osd.Close() })
	return func() error {
		_, err := osd.Partition(client.DefaultPartition).Create(s.Context(), 0, nil)
		return err
	}, nil
}

func TestHangupRereadsTheCHAPFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "chap")
	write := func(text string) { require.NoError(t, os.WriteFile(file, []byte(text), 0o600)) }
	write("user alice alice-secret-1\nuser bob bob-secret-one\n")
	s := serveLogged(t, "--chap-file", file, "--admin", "bob")
	defer s.stop()
	alice, err := s.logIn("alice", "alice-secret-1")
	require.NoError(t, err)
	bob, err := s.logIn("bob", "bob-secret-one")
	require.NoError(t, err)

	for text, cause := range map[string]string{
		"":                 "has no user",
		"user carol short": "line 1",
		"user carol carol-secret-1\ntarget lab carol-secret-1": "the same secret",
	} {
		write(text)
		assert.Regexp(t, "the old secrets stay.*"+cause, s.hangUp())
	}
	require.NoError(t, os.Remove(file))
	assert.Regexp(t, "the old secrets stay.*no such file", s.hangUp())
	require.NoError(t, syscall.Mkfifo(file, 0o600))
	assert.Regexp(t, "the old secrets stay.*not a regular file", s.hangUp())
	require.NoError(t, os.Remove(file))
	require.NoError(t, bob())
	_, err = s.logIn("bob", "bob-secret-one")
	require.NoError(t, err)

	write("user alice alice-secret-2\nuser carol carol-secret-1\n")
	assert.Regexp(t, `(?s)removed user" user=bob.*an administrator.*user=bob.*reloaded.*users=2`, s.hangUp())
	require.NoError(t, alice(), "a session outlives its secret")
	require.Error(t, bob())
	for name, secret := range map[string]string{"alice": "alice-secret-2", "carol": "carol-secret-1"} {
		_, err = s.logIn(name, secret)
		require.NoError(t, err)
	}
	for name, secret := range map[string]string{"alice": "alice-secret-1", "bob": "bob-secret-one"} {
		_, err = s.logIn(name, secret)
		require.ErrorIs(t, err, iscsi.ErrAuthentication)
	}
}

func TestServeOutlivesAHangupWithoutACHAPFile(t *testing.T) {
	shell, s := newShell(t), serveLogged(t)
	defer s.stop()
	assert.Contains(t, s.hangUp(), "there is no CHAP file")
	shell.ok("ls --target " + s.banner.URL)
}

func TestAdvertise(t *testing.T) {
	shell, s := newShell(t), serveLogged(t, "--advertise", "localhost:13260")
	defer s.stop()
	assert.Equal(t, "localhost:13260", s.banner.Advertise)
	found, err := iscsi.Discover(t.Context(), strings.Split(s.banner.URL, "/")[2], iscsi.DialConfig{})
	require.NoError(t, err)
	assert.Equal(t, []iscsi.Address{{Host: "localhost:13260", IQN: iscsi.DefaultIQN}}, found)

	shell.fails("serve --listen 127.0.0.1:0 --advertise 0.0.0.0:3260", "name the one host")
	shell.fails("serve --listen 127.0.0.1:0 --advertise=", "write HOST:PORT")
	assert.NoDirExists(t, "osd-data")
}
