package cli

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/session"
	"osdtarget/osdtest"
)

// shell is an empty folder with a new target in the environment.
type shell struct {
	*testing.T
	target *osdtest.Target
	stdin  string
}

func newShell(t *testing.T, options ...osdtest.Option) *shell {
	target := osdtest.New(t, options...)
	t.Chdir(t.TempDir())
	t.Setenv(session.TargetEnv, target.URL)
	return &shell{T: t, target: target}
}

var shellWord = regexp.MustCompile(`(?:'[^']*'|[^ '])+`)

func (s *shell) run(line string) (status int, stdout, stderr string) {
	args := []string{}
	for _, word := range shellWord.FindAllString(line, -1) {
		args = append(args, strings.ReplaceAll(word, "'", ""))
	}
	var out, problems strings.Builder
	status = run(s.Context(), args, strings.NewReader(s.stdin), &out, &problems)
	return status, out.String(), problems.String()
}

// ok runs a command that must succeed, and returns its output.
func (s *shell) ok(line string) string {
	s.Helper()
	status, stdout, stderr := s.run(line)
	require.Zero(s, status, "%s: %s", line, stderr)
	return stdout
}

// prints runs a command whose whole output must be these lines.
func (s *shell) prints(line string, lines ...string) {
	s.Helper()
	require.Equal(s, strings.Join(append(lines, ""), "\n"), s.ok(line), line)
}

// fails runs a command that must fail with one line that has these words in it.
func (s *shell) fails(line, words string) (status int) {
	s.Helper()
	status, stdout, stderr := s.run(line)
	require.NotZero(s, status, line)
	require.Empty(s, stdout, line)
	require.Regexp(s, `^osdtarget: [^\n]+\n$`, stderr, line)
	require.Contains(s, stderr, words, line)
	return status
}

// names returns the names that a listing command finds.
func (s *shell) names(line string) (names []string) {
	s.Helper()
	var rows []struct{ Name string }
	require.NoError(s, json.Unmarshal([]byte(s.ok(line+" --json")), &rows))
	for _, row := range rows {
		names = append(names, row.Name)
	}
	return names
}

// write makes files that hold their own paths.
func (s *shell) write(paths ...string) {
	for _, path := range paths {
		require.NoError(s, os.MkdirAll(filepath.Dir(path), 0o777))
		require.NoError(s, os.WriteFile(path, []byte(path), 0o666))
	}
}

// files returns the content of the regular files below a folder, by path.
func (s *shell) files(folder string) map[string]string {
	found, tree := map[string]string{}, os.DirFS(folder)
	require.NoError(s, fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(tree, path)
		found[path] = string(data)
		return err
	}))
	return found
}

// plant makes an object as some other client might, with any name at all.
func (s *shell) plant(id client.ID, name string) {
	_, err := s.target.Client.Partition(client.DefaultPartition).Create(s.Context(), id, client.Attrs{"name": client.String(name)})
	require.NoError(s, err)
}
