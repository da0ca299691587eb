package disk_test

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"osdtarget/internal/storage/disk"
)

func TestALockBelongsToOneOpening(t *testing.T) {
	fsys := openFolder(t, t.TempDir())
	holder, other := must(fsys.Create("a")), must(fsys.Open("a"))
	require.NoError(t, holder.Lock(1<<30, 512))
	require.NoError(t, must(fsys.Open("a")).Close())
	assert.ErrorIs(t, other.Lock(1<<30+511, 1), disk.ErrLocked)
	assert.NoError(t, other.Lock(1<<30+512, 1))
	require.NoError(t, holder.Close())
	assert.NoError(t, other.Lock(1<<30, 1))
	require.NoError(t, other.Close())
}

func TestReserveTakesRoomAndNoLength(t *testing.T) {
	dir := t.TempDir()
	file := must(openFolder(t, dir).Create("a"))
	defer func() { require.NoError(t, file.Close()) }()
	require.NoError(t, errors.Join(file.Reserve(0, 0), file.Reserve(4096, 1<<20)))
	assert.Zero(t, must(file.Size()))
	var stat unix.Stat_t
	require.NoError(t, unix.Stat(filepath.Join(dir, "a"), &stat))
	if stat.Blocks == 0 {
		t.Skip("this file system reserves no room")
	}
	assert.GreaterOrEqual(t, stat.Blocks*512, int64(1<<20))
}

func TestBootTellsMountsApart(t *testing.T) {
	here := openFolder(t, t.TempDir()).Boot()
	if here == "" {
		t.Skip("this kernel has no unique IDs for mounts")
	}
	assert.True(t, disk.SameBoot(here, openFolder(t, t.TempDir()).Boot()))
	proc := must(disk.OpenServedFolder("/proc"))
	assert.False(t, disk.SameBoot(here, proc.Boot()))
	require.NoError(t, proc.Close())
}
