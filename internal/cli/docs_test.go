package cli

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/cli/session"
)

// A block marked sh is run by this test, and each line of one marked output must be printed. One marked console is only shown.
var (
	shellBlock  = regexp.MustCompile("(?s)```sh\n(.*?)```")
	outputBlock = regexp.MustCompile("(?s)```output\n(.*?)```")
)

// docsPrelude keeps a page's target off the usual port, and stands in for the go
// commands that need the checkout, which .ci/run and .ci/install run for real.
// Those in a module that the page has made do run.
const docsPrelude = `set -euo pipefail
osdtarget() { if [[ $1 == serve ]]; then set -- "$@" --listen "$ADDRESS"; fi; "$PROGRAM" "$@"; }
go() { if [[ $1 == mod || -f go.mod ]]; then command go "$@"; elif [[ $1 == run ]]; then osdtarget "${@:3}"; fi; }
`

// elsewhere has the pages whose examples need a kernel or a cluster, and have tests that bring one.
var elsewhere = map[string]bool{"linux.md": true, "ceph.md": true}

func pages(t *testing.T) []string {
	paths, err := filepath.Glob("../../docs/*.md")
	require.NoError(t, err)
	return append(paths, "../../README.md")
}

// Each page's blocks run in order, in an empty folder, as a reader would paste them.
func TestShellExamplesInTheDocs(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the demo and compiles Go functions and a test")
	}
	self, err := os.Executable()
	require.NoError(t, err)
	checkout, err := filepath.Abs("../..")
	require.NoError(t, err)
	for _, path := range pages(t) {
		page, err := os.ReadFile(path)
		require.NoError(t, err)
		var script string
		for _, block := range shellBlock.FindAllSubmatch(page, -1) {
			script += string(block[1])
		}
		if script == "" || elsewhere[filepath.Base(path)] {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			require.NoError(t, err)
			require.NoError(t, listener.Close())
			output, err := os.Create(filepath.Join(t.TempDir(), "output"))
			require.NoError(t, err)
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			shell := exec.CommandContext(ctx, "bash", "-c", docsPrelude+"trap 'echo \"failed: $BASH_COMMAND\"' ERR\n"+script)
			shell.Dir, shell.Stdout, shell.Stderr, shell.SysProcAttr = t.TempDir(), output, output, &syscall.SysProcAttr{Setpgid: true}
			address := listener.Addr().String()
			shell.Env = append(os.Environ(), asProgram+"=1", "PROGRAM="+self, "CHECKOUT="+checkout, "ADDRESS="+address, session.TargetEnv+"=iscsi://"+address)
			runErr := shell.Run()
			_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // the target in the background, if there is one
			require.NoError(t, output.Close())
			text, err := os.ReadFile(output.Name())
			require.NoError(t, err)
			require.NoError(t, runErr, string(text))
			for _, block := range outputBlock.FindAllSubmatch(page, -1) {
				assert.Subset(t, strings.Split(string(text), "\n"), strings.Split(string(block[1]), "\n"))
			}
		})
	}
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`), regexp.MustCompile(`[^a-z0-9 _\n#-]`)
	readme, err := os.ReadFile("../../README.md")
	require.NoError(t, err)
	for _, path := range pages(t) {
		page, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.True(t, filepath.Base(path) == "README.md" || strings.Contains(string(readme), "docs/"+filepath.Base(path)), "the README lists %s", path)
		for _, match := range link.FindAllStringSubmatch(regexp.MustCompile("(?s)```.*?```").ReplaceAllString(string(page), ""), -1) {
			target := path
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			_, err := os.Stat(target)
			if assert.NoError(t, err, path) && match[2] != "" {
				content, err := os.ReadFile(target)
				require.NoError(t, err)
				headings := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(content)), ""), " ", "-")
				assert.True(t, strings.Contains(headings, "#-"+match[2]+"\n"), "%s links to %s", path, match[0])
			}
		}
	}
}
