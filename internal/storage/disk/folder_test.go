package disk_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
)

func TestAFolderStaysItselfWhenRenamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	old := openFolder(t, path)
	put(t, old, "data/0/1", "old")
	require.NoError(t, os.Rename(path, path+".old"))
	successor := openFolder(t, path)
	put(t, successor, "data/0/1", "new")
	put(t, successor, "data/0/2", "new too")

	put(t, old, "data/1/1", "later")
	require.NoError(t, old.Rename("data/0/1", "moved/1"))
	assert.ErrorIs(t, old.Remove("data/0/2"), fs.ErrNotExist)
	assert.NoError(t, old.SyncDir("data/1"))
	assert.Equal(t, []string{"0", "1"}, must(old.List("data")))
	assert.Equal(t, "old", string(must(os.ReadFile(path+".old/moved/1"))))
	assert.Equal(t, []string{"data"}, must(successor.List(".")))
	assert.Equal(t, []string{"0"}, must(successor.List("data")))
	assert.Equal(t, "new", content(t, successor, "data/0/1"))
}

func TestReadersShareAFolderAndChangeNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	_, err := disk.OpenFolderReadOnly(path)
	assert.ErrorIs(t, err, fs.ErrNotExist)
	assert.NoDirExists(t, path)

	writer := openFolder(t, path)
	put(t, writer, "data/a", "kept")
	_, err = disk.OpenFolderReadOnly(path)
	assert.ErrorIs(t, err, disk.ErrLocked)
	require.NoError(t, writer.Close())
	require.NoError(t, os.Chmod(filepath.Join(path, "data/a"), 0o400))

	reader, other := must(disk.OpenFolderReadOnly(path)), must(disk.OpenFolderReadOnly(path))
	require.NoError(t, other.Close())
	_, err = disk.OpenFolder(path)
	assert.ErrorIs(t, err, disk.ErrLocked)
	_, err = reader.Create("b")
	assert.ErrorIs(t, err, syscall.EROFS)
	assert.ErrorIs(t, reader.Remove("data/a"), syscall.EROFS)
	assert.ErrorIs(t, reader.Rename("data/a", "new/a"), syscall.EROFS)
	_, err = reader.Open("data")
	assert.ErrorIs(t, err, syscall.EISDIR)
	file := must(reader.Open("data/a"))
	_, err = file.WriteAt([]byte("x"), 0)
	assert.Error(t, err)
	require.NoError(t, file.Close())
	assert.Equal(t, "kept", content(t, reader, "data/a"))
	assert.Equal(t, []string{"data"}, must(reader.List(".")))
	require.NoError(t, reader.Close())
}

func TestADeletedFolderDoesNotStopTheStore(t *testing.T) {
	path := t.TempDir()
	fsys := disk.FailStop(openFolder(t, path))
	put(t, fsys, "data/0/1", "lost")
	require.NoError(t, os.RemoveAll(filepath.Join(path, "data")))
	assert.NoError(t, fsys.SyncDir("data/0"))
	put(t, fsys, "data/0/2", "new")

	require.NoError(t, os.WriteFile(filepath.Join(path, "data/1"), nil, 0o600))
	assert.ErrorIs(t, fsys.SyncDir("data/1"), syscall.ENOTDIR)
	assert.NoError(t, fsys.SyncDir("data/0"))
}

func TestSameBoot(t *testing.T) {
	for _, c := range []struct {
		recorded, now string
		same          bool
	}{
		{recorded: "boot/1", now: "boot/1", same: true},
		{recorded: "boot/1", now: "boot/2"},
		{recorded: "boot/1", now: "other/1"},
		{recorded: "boot/1", now: "boot"},
		{recorded: "boot", now: "boot/2", same: true},
		{recorded: "boot", now: "other/2"},
		{recorded: "rados", now: "rados", same: true},
		{recorded: "boot/1", now: ""},
		{recorded: "", now: "boot/1"},
		{recorded: "", now: ""},
	} {
		assert.Equal(t, c.same, disk.SameBoot(c.recorded, c.now), "%q, then %q", c.recorded, c.now)
	}
}
