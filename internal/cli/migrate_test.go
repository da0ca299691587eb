package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMigrateBetweenFolders(t *testing.T) {
	s := newShell(t)
	server, url := serve(t, "old")
	s.putText("kept", "-n a -t "+url)
	s.fails("migrate old new", "stop its target first")
	stop(t, server, "old")
	s.fails("migrate old ./old/inside", "put the copy elsewhere")
	require.NoError(t, os.Symlink("old/data", "link"))
	s.fails("migrate old link/inside", "put the copy elsewhere")
	s.fails("migrate absent new", "no such file")
	assert.Regexp(t, `^Copied \d files \(.*\) from old to new\n$`, s.ok("migrate old new"))
	s.fails("migrate old new", "already has a store")
	s.fails("check new", "a folder goes after --dir")

	server, url = serve(t, "new")
	s.prints("get a -o - -t "+url, "kept")
	stop(t, server, "new")
}

func TestMigrateOfADamagedStoreIsNoSuccess(t *testing.T) {
	s := newShell(t)
	server, url := serve(t, "old")
	s.putText(strings.Repeat("lost", 100_000), "-n a -t "+url)
	stop(t, server, "old")
	require.NoError(t, os.RemoveAll("old/data"))

	status, stdout, stderr := s.run("migrate old new")
	assert.Equal(t, 1, status)
	assert.Empty(t, stdout)
	assert.Regexp(t, `^object "a" .* is missing.*\nosdtarget: copied .* from old to new, but found 1 fault; .*\n$`, stderr)
	status, stdout, _ = s.run("backup other --dir new --json")
	assert.Equal(t, 1, status)
	assert.Contains(t, stdout, `"faults":1`)
}
