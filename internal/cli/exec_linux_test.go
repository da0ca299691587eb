package cli

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

func TestExecIsTransparent(t *testing.T) {
	systemtest.Tool(t, "gcc", "gcc")
	newShell(t)
	cache := t.TempDir()
	t.Setenv("XDG_CACHE_HOME", cache)
	script := func(text string) *exec.Cmd { return program(t, "exec", "--", "sh", "-c", text) }

	first := script(`test -c /dev/osd0 && cat - /sys/class/scsi_osd/osd0/device/type; echo "${LD_PRELOAD%%:*}"; yes | head -1; exit 42`)
	first.Stdin, first.Env = strings.NewReader("input\n"), append(first.Env, "LD_PRELOAD=libm.so.6")
	output, _ := first.CombinedOutput()
	assert.Equal(t, "input\n17\nlibm.so.6\ny\n", string(output))
	assert.Equal(t, 42, first.ProcessState.ExitCode())

	t.Setenv("CC", "false") // the library is in the cache by now
	crashing := script("kill -SEGV $$")
	output, _ = crashing.CombinedOutput()
	assert.Empty(t, string(output))
	assert.Equal(t, syscall.SIGSEGV, crashing.ProcessState.Sys().(syscall.WaitStatus).Signal())

	trapping := script("trap 'exit 7' TERM; echo ready; while :; do sleep 0.05; done")
	stdout, err := trapping.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, trapping.Start())
	require.True(t, bufio.NewScanner(stdout).Scan())
	require.NoError(t, trapping.Process.Signal(syscall.SIGTERM))
	require.EqualError(t, trapping.Wait(), "exit status 7")

	require.NoError(t, os.Chmod(filepath.Join(cache, "osdtarget"), 0o777))
	output, _ = script("true").CombinedOutput()
	assert.Contains(t, string(output), "false cannot build the library", "a cache that others can write to is not used")
}

func TestExecSaysWhatItCannotRun(t *testing.T) {
	gcc, s := systemtest.Tool(t, "gcc", "gcc"), newShell(t)
	s.save("main.c", "int main(void) { return 0; }")
	require.NoError(t, exec.CommandContext(t.Context(), gcc, "-static", "-o", "static", "main.c").Run())
	code, err := os.ReadFile("static")
	require.NoError(t, err)
	const machineAt, riscV = 18, 243
	code[machineAt] = riscV
	require.NoError(t, os.WriteFile("foreign", code, 0o700))

	assert.Equal(t, 126, s.fails("exec ./static", "linked statically"))
	assert.Equal(t, 126, s.fails("exec ./foreign", "another architecture"))
	assert.Equal(t, 126, s.fails("exec ./main.c", "permission denied"))
	assert.Equal(t, 127, s.fails("exec ./absent", "no program"))
	assert.Equal(t, 127, s.fails("exec static", "write ./static"))
	assert.Equal(t, 2, s.fails("exec", "PROGRAM is missing"))

	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	t.Setenv("CC", "")
	t.Setenv("PATH", t.TempDir())
	assert.Equal(t, 1, s.fails("exec /bin/sh", "needs a C compiler"))
}
