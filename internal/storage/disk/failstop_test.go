package disk_test

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
)

func TestAFailedSyncStopsEveryChange(t *testing.T) {
	for _, failing := range []simdisk.Op{simdisk.Sync, simdisk.SyncDir, simdisk.SyncAll} {
		base := simdisk.New()
		fsys := disk.FailStop(base)
		put(t, fsys, "a", "kept")
		file := must(fsys.Open("a"))
		syncs := map[simdisk.Op]func() error{
			simdisk.Sync: file.Sync, simdisk.SyncDir: func() error { return fsys.SyncDir(".") }, simdisk.SyncAll: fsys.SyncAll,
		}
		base.SetHook(func(simdisk.Op, string) error { return syscall.ENOSPC })
		err := syncs[failing]()
		require.ErrorIs(t, err, disk.ErrSyncFailed)
		assert.False(t, disk.IsFull(err), "a lost write is no mere refusal")
		base.SetHook(nil)

		_, createErr := fsys.Create("b")
		_, writeErr := file.WriteAt([]byte("x"), 0)
		for i, err := range []error{
			createErr, writeErr, fsys.Remove("a"), fsys.Rename("a", "b"), file.Truncate(0), file.Allocate(9),
			file.Reserve(0, 9), file.Discard(0, 9), file.Sync(), fsys.SyncDir("."), fsys.SyncAll(),
		} {
			assert.ErrorIs(t, err, disk.ErrSyncFailed, "call %d after a failed %s", i, failing)
		}
		assert.Equal(t, "kept", content(t, fsys, "a"))
	}
}

func TestASyncThatWasNeverTriedStopsNothing(t *testing.T) {
	base := simdisk.New()
	fsys := disk.FailStop(base)
	base.SetHook(func(simdisk.Op, string) error { return syscall.EMFILE })
	assert.ErrorIs(t, fsys.SyncDir("."), syscall.EMFILE)
	base.SetHook(nil)
	assert.NoError(t, fsys.SyncDir("."))
}
