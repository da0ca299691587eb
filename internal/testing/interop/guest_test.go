package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

// step is one command of testdata/guest.txt, which explains the fields.
type step struct {
	section, command, status string
	wanted, unwanted         []string
}

func readSteps(t *testing.T) (steps []*step) {
	content, err := os.ReadFile("testdata/guest.txt")
	require.NoError(t, err)
	section := ""
	for line := range strings.SplitSeq(string(content), "\n") {
		switch mark, rest, _ := strings.Cut(line, " "); mark {
		case "#":
		case "==":
			section = rest
		case "$":
			steps = append(steps, &step{section: section, command: rest, status: "0"})
		case "?":
			steps[len(steps)-1].status = rest
		case "!":
			steps[len(steps)-1].unwanted = append(steps[len(steps)-1].unwanted, rest)
		default:
			if line != "" {
				steps[len(steps)-1].wanted = append(steps[len(steps)-1].wanted, squeeze(line))
			}
		}
	}
	return steps
}

// squeeze leaves one space between words, and one at each end so that words match whole.
func squeeze(text string) string { return " " + strings.Join(strings.Fields(text), " ") + " " }

func (s *step) check(t *testing.T, output, status string) {
	t.Logf("$ %s\n%s", s.command, output)
	assert.Equal(t, s.status, status, "the exit status")
	rest := squeeze(output)
	for _, words := range s.unwanted {
		assert.NotContains(t, rest, words)
	}
	for _, words := range s.wanted {
		if at := strings.Index(rest, words); assert.GreaterOrEqual(t, at, 0, "missing or out of order: %q", words) {
			rest = rest[at+len(words)-1:]
		}
	}
}

var stepEnd = regexp.MustCompile(`(?s)(.*?)@@ status (\d+)\n`)

func TestLinuxGuest(t *testing.T) {
	if testing.Short() {
		t.Skip("boots an emulated machine")
	}
	systemtest.Tool(t, "qemu-system-x86_64", "qemu-system-x86")
	systemtest.Tool(t, "cpio", "cpio")
	if err := exec.Command("./linux-guest", "ready").Run(); err != nil {
		systemtest.Missing(t, "%v; %s", err, "the guest has no image: run internal/testing/interop/linux-guest prepare, which downloads Debian's kernel and open-iscsi")
	}

	binary, script := filepath.Join(t.TempDir(), "osdtarget"), filepath.Join(t.TempDir(), "script")
	build := exec.CommandContext(t.Context(), "go", "build", "-o", binary, "osdtarget/cmd/osdtarget")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64")
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)

	steps := readSteps(t)
	var lines strings.Builder
	for _, s := range steps {
		fmt.Fprintf(&lines, "%s\necho \"@@ status $?\"\n", s.command)
	}
	require.NoError(t, os.WriteFile(script, []byte(lines.String()), 0o666))
	output, err = exec.CommandContext(t.Context(), "./linux-guest", "run", script, binary).CombinedOutput()
	results := stepEnd.FindAllStringSubmatch(string(output), -1)
	require.NoError(t, err, "%s", output)
	require.Len(t, results, len(steps), "%s", output)
	for i, s := range steps {
		t.Run(s.section, func(t *testing.T) { s.check(t, results[i][1], results[i][2]) })
	}
}
