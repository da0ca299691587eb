package released

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

const (
	releasedVariable = "RELEASED_OSDTARGET"
	// patience is how long a program may run before it is killed.
	patience = 5 * time.Minute
)

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "osdtarget-today"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

var buildToday = sync.OnceValues(func() (string, error) {
	path := filepath.Join(buildDir, "osdtarget")
	output, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "osdtarget/cmd/osdtarget").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, nil
})

// programs returns the paths of the released program and of today's.
func programs(t *testing.T) (released, today string) {
	t.Helper()
	if testing.Short() {
		t.Skip("it builds the program")
	}
	released = os.Getenv(releasedVariable)
	if released == "" {
		systemtest.Missing(t, "there is no released program: run .ci/released FOLDER, and set %s to FOLDER/osdtarget", releasedVariable)
	}
	today, err := buildToday()
	require.NoError(t, err)
	return released, today
}

// start starts a program, which does not outlive the test.
func start(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	cmd.Env = []string{"HOME=" + t.TempDir()} // none of the user's targets and secrets
	require.NoError(t, cmd.Start())
	kill := func() { _ = cmd.Process.Kill() }
	timer := time.AfterFunc(patience, kill)
	t.Cleanup(func() {
		timer.Stop()
		kill()
		_ = cmd.Wait() // the test may have waited already
	})
}

// target is a program that serves a store.
type target struct {
	cmd *exec.Cmd
	url string
}

func serve(t *testing.T, program, store string) target {
	t.Helper()
	cmd := exec.Command(program, "serve", "--dir", store, "--listen", "127.0.0.1:0")
	cmd.Stderr = t.Output()
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	start(t, cmd)
	urlPattern := regexp.MustCompile(`iscsi://\S+`)
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if url := urlPattern.FindString(lines.Text()); url != "" {
			return target{cmd: cmd, url: url}
		}
	}
	require.FailNow(t, "the target ended without giving its URL")
	return target{}
}

// stop signals the target and returns how it ended.
func (s target) stop(signal os.Signal) error {
	if err := s.cmd.Process.Signal(signal); err != nil {
		return err
	}
	return s.cmd.Wait()
}

// user runs one program's commands, in a folder of its own.
type user struct {
	t       *testing.T
	program string
	folder  string
	url     string
}

func newUser(t *testing.T, program string, of target) user {
	return user{t: t, program: program, folder: t.TempDir(), url: of.url}
}

// try runs a command line, whose words hold no spaces.
func (u user) try(line, input string) (stdout, stderr string, err error) {
	u.t.Helper()
	var out, errOut bytes.Buffer
	cmd := exec.Command(u.program, append([]string{"--target", u.url}, strings.Fields(line)...)...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = u.folder, strings.NewReader(input), &out, &errOut
	start(u.t, cmd)
	err = cmd.Wait()
	return out.String(), errOut.String(), err
}

// feed runs a command that must succeed, and returns its output.
func (u user) feed(line, input string) string {
	u.t.Helper()
	stdout, stderr, err := u.try(line, input)
	require.NoError(u.t, err, "%s: %s", line, stderr)
	return stdout
}

func (u user) run(line string) string {
	u.t.Helper()
	return u.feed(line, "")
}

func (u user) prints(line, want string) {
	u.t.Helper()
	assert.Equal(u.t, want, u.run(line), line)
}

func (u user) matches(line, pattern string) {
	u.t.Helper()
	assert.Regexp(u.t, pattern, u.run(line), line)
}

func (u user) fails(line, reason string) {
	u.t.Helper()
	_, stderr, err := u.try(line, "")
	assert.Error(u.t, err, line)
	assert.Contains(u.t, stderr, reason, line)
}

func (u user) writeFile(name string, content []byte) {
	u.t.Helper()
	path := filepath.Join(u.folder, name)
	require.NoError(u.t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(u.t, os.WriteFile(path, content, 0o600))
}
