package functions_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
	"osdtarget/client"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/internal/tools/wasmbuild"
	"osdtarget/osdtest"
)

const habitsInC = "testdata/habits.c"

func buildHabits(t *testing.T) wasmbuild.Program {
	t.Parallel()
	program, err := wasmbuild.C(t.Context(), habitsInC, wasmbuild.StackLen)
	if errors.Is(err, wasmbuild.ErrNoToolchain) {
		systemtest.Missing(t, "%v", err)
	}
	require.NoError(t, err)
	return program
}

func (e example) stderrOf(args string) string {
	var stderr strings.Builder
	_, err := e.function.Run(e.Context(), client.Call{Args: strings.Fields(args), Stdin: strings.NewReader(""), Stderr: &stderr}, &strings.Builder{})
	require.NoError(e, err)
	return stderr.String()
}

func TestCGivesWhatItGivesNatively(t *testing.T) {
	e, dir, data := register(t, buildHabits(t), nil), t.TempDir(), make([]byte, 12*100_001)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	native, input, object := filepath.Join(dir, "native"), filepath.Join(dir, "input"), e.put("noise", string(data), nil)
	require.NoError(t, exec.Command(systemtest.Tool(t, "gcc", "gcc"), "-O1", "-o", native, habitsInC, "-lm").Run())
	require.NoError(t, os.WriteFile(input, data, 0o600))
	for _, args := range []string{"histogram", "records", "descend 100000"} {
		want, err := exec.Command("sh", "-c", fmt.Sprintf(`ulimit -s 8192; "$0" %s < "$1"`, args), native, input).Output()
		require.NoError(t, err, args)
		got, err := e.run(args, object)
		require.NoError(t, err, args)
		assert.Equal(t, string(want), got, args)
	}

	_, err := e.run("descend 300000", object)
	assert.ErrorContains(t, err, "stack overflow")
	slept, err := e.run("nap", object)
	require.NoError(t, err)
	assert.Equal(t, "3600\n", slept)
}

func TestStandardErrorComesBackAfterSuccess(t *testing.T) {
	e := register(t, buildHabits(t), nil)
	assert.Equal(t, "000000000\ndone\n", e.stderrOf("chatter 1"))
	assert.Len(t, e.stderrOf("chatter 3199"), 31_995)
	assert.Regexp(t, `^000000000\n(?s:.*)\n\[968005 bytes of standard error are left out\]\n(?s:.*)000099999\ndone\n$`, e.stderrOf("chatter 100000"))

	var stderr strings.Builder
	object := e.put("a", "1234", nil)
	call := client.Call{Args: []string{"records"}, Inputs: []client.Input{object}, Stderr: &stderr}
	_, err := e.function.Put(t.Context(), call, "out", nil)
	require.NoError(t, err)
	call.Split = 2
	_, err = e.function.Run(t.Context(), call, &strings.Builder{})
	require.NoError(t, err)
	assert.Equal(t, "done\ndone\ndone\n", stderr.String())
}

func TestMemoryJustUnderAndOverTheLimit(t *testing.T) {
	program := buildHabits(t)
	under := func(limit int64) (example, error) {
		p := osdtest.New(t, osdtest.WithFunctionLimits(active.Limits{Memory: limit})).Client.Partition(client.DefaultPartition)
		f, err := p.Register(t.Context(), "habits", program.Code)
		return example{t, p, f}, err
	}
	_, err := under(wasmbuild.StackLen)
	assert.ErrorContains(t, err, "passes the memory limit of 8.0 MiB")

	e, err := under(32 << 20)
	require.NoError(t, err)
	assert.Equal(t, "done\n", e.stderrOf("hog 23"))
	_, err = e.run("hog 24", e.put("a", "", nil))
	assert.EqualError(t, err, "the function passed its memory limit of 32 MiB (serve --fn-max-memory) and exited with status 1")

	e, err = under(4 << 30)
	require.NoError(t, err)
	out, err := e.run("fill", e.put("a", "", nil))
	require.NoError(t, err)
	assert.Equal(t, "full\n", out)
}

func TestGoHabits(t *testing.T) {
	e := registerGo(t, "testdata/habits")
	object := e.put("a", "12345", client.Attrs{
		"m": client.Int(-7), "m/s": client.Float(2.5), "..": client.String("up"), "a//b/": client.String(""),
		"x/y": client.Bytes([]byte{1, 2}), "x%2Fy": client.Time(time.Unix(1, 0)),
	})
	output := func(args string) string {
		out, err := e.run(args, object)
		require.NoError(t, err)
		return out
	}
	assert.Equal(t, "1000h0m0s 2022-02-11\n", output("nap"))
	assert.Empty(t, output("relay"))
	assert.Subset(t, strings.Split(output("list"), " <nil>\n"), []string{
		"name=a", "length=5", "m=-7", "m%2Fs=2.5", "%2E%2E=up", "a%2F%2Fb%2F=", "x%2Fy=1970-01-01T00:00:01Z",
	})
	for path, want := range map[string]string{
		"text/0/m/s": `"2.5" true`, "text/0/x/y": `"0x0102" true`, "attrs/0/x/y": `"@\x01\x02\x00" true`, "text/0/m/t": `"" false`, "other/0/m": `"" false`,
	} {
		assert.Equal(t, want, output("read /osd/"+path), path)
	}

	_, err := e.run("hog", object)
	assert.EqualError(t, err, "the function passed its memory limit of 256 MiB (serve --fn-max-memory) and exited with status 2: fatal error: out of memory")
	_, err = e.run("panic", object)
	assert.EqualError(t, err, "the function exited with status 2: panic: runtime error: index out of range [9] with length 2")
}
