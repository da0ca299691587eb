package sqlite

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/testing/systemtest"
)

func shell(t *testing.T, dir string, sql ...string) *exec.Cmd {
	return exec.Command(systemtest.Tool(t, "sqlite3", "sqlite3"), append([]string{filepath.Join(dir, DatabaseName)}, sql...)...)
}

func newFolder(t *testing.T) (string, disk.FS) {
	dir := t.TempDir()
	folder, err := disk.OpenFolder(dir)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, folder.Close()) })
	return dir, folder
}

func TestTheShellIsLockedOutAndLocksUsOut(t *testing.T) {
	dir, folder := newFolder(t)
	db := mustOpen(t, folder)
	db.mustAdd(3, 1)
	said, _ := shell(t, dir, "SELECT count(*) FROM t").CombinedOutput()
	assert.Contains(t, string(said), "database is locked")
	db.close()

	running := shell(t, dir)
	in, err := running.StdinPipe()
	require.NoError(t, err)
	out, err := running.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, running.Start())
	_, err = io.WriteString(in, "SELECT count(*) FROM t;\n")
	require.NoError(t, err)
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	assert.Equal(t, "3\n", line)
	_, err = tryOpen(t, folder, Options{})
	assert.ErrorIs(t, err, disk.ErrLocked)
	assert.ErrorContains(t, err, "sqlite3 shell")
	require.NoError(t, in.Close())
	require.NoError(t, running.Wait())
	assert.EqualValues(t, 3, countIn(t, folder))
}

// The shell copies the log to the database file and removes it.
func TestTheShellDoesAKilledStoreNoHarm(t *testing.T) {
	for _, m := range moments(t) {
		dir, folder := newFolder(t)
		for _, file := range m.disk.Files() {
			writeFile(t, folder, file.Name, readFile(t, m.disk, file.Name))
		}
		said, err := shell(t, dir, "PRAGMA integrity_check", "SELECT count(*) FROM t").CombinedOutput()
		require.NoError(t, err, m.name)
		hasJournal := m.name == "killed" || m.name == "killed while frozen"
		assert.Equal(t, !hasJournal, string(said) == fmt.Sprintf("ok\n%d\n", m.rows), "%s: %s", m.name, said)
		assert.Equal(t, m.rows, countIn(t, folder), m.name)
	}
}
