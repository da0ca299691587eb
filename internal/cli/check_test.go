package cli

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCheck(t *testing.T) {
	s := newShell(t)
	s.fails("check", "there is no store in ./osd-data")
	server, url := serve(t, "osd-data", "--sync")
	precious := strings.Repeat("precious", 100_000) // enough for a file of its own
	s.stdin = precious
	s.ok("put - -n a --target " + url)
	s.fails("check", "stop its target first")
	require.NoError(t, server.Process.Kill())
	require.Error(t, server.Wait())
	killed := s.files("osd-data")
	s.prints("check", "No faults in ./osd-data")
	s.prints("check --quick --json", "[]")
	require.True(t, maps.Equal(killed, s.files("osd-data")), "a check changes no byte")
	s.prints("check --repair", "No faults in ./osd-data")

	files, err := filepath.Glob("osd-data/data/0/*")
	require.NoError(t, err)
	require.NoError(t, os.Rename(files[0], "osd-data/data/0/f"))
	status, stdout, stderr := s.run("check --repair")
	assert.Equal(t, 1, status)
	assert.Equal(t, 2, strings.Count(stdout, "\n"), stdout) // in either order
	assert.Regexp(t, `(?m)^object "a" .*data/0/. is missing`, stdout)
	assert.Regexp(t, `(?m)^data/0/f \(800000 bytes\) belongs to no object.*\(repaired\)$`, stdout)
	assert.Equal(t, "osdtarget: found 2 faults and repaired 1\n", stderr)
	_, stdout, _ = s.run("check --json")
	assert.Contains(t, stdout, `"name":"a"`)

	server, url = serve(t, "osd-data")
	s.fails("get a -o - --target "+url, "is missing")
	assert.True(t, precious == s.ok("get data/0/f -p lost+found -o - --target "+url))
	s.ok("rm a --target " + url)
	stop(t, server, "osd-data")
}

func TestCheckCallsARefusalAFault(t *testing.T) {
	s := newShell(t)
	require.NoError(t, os.Mkdir("osd-data", 0o700))
	s.fails("check --repair", "there is no store in ./osd-data")
	assert.Empty(t, s.files("osd-data"))

	server, url := serve(t, "osd-data")
	s.putText("precious", "-n a -t "+url)
	stop(t, server, "osd-data")
	require.NoError(t, os.Remove("osd-data/attrs.db"))
	damaged := s.files("osd-data")
	status, stdout, stderr := s.run("check")
	assert.Equal(t, 1, status)
	assert.Regexp(t, `^the store does not open: .*attrs\.db.*\n$`, stdout)
	assert.Contains(t, stderr, "found 1 fault; --repair")
	assert.True(t, maps.Equal(damaged, s.files("osd-data")))
}
