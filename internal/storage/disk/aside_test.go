package disk_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
)

func TestSettingAsideLosesNothingAtAnyStep(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, setAside := range map[string]func(disk.FS, string) (string, error){"moved": disk.SetAside, "copied": disk.CopyAside} {
		d := simdisk.New()
		put(t, d, "aside/data/0/1", "earlier")
		put(t, d, "data/0/1", "doubtful")
		require.NoError(t, d.SyncAll())
		survivors := func() (contents []string) {
			crashed := d.PowerLoss(random)
			for _, file := range crashed.Files() {
				contents = append(contents, file.Name+"="+content(t, crashed, file.Name))
			}
			return contents
		}
		d.SetHook(func(simdisk.Op, string) error {
			for range 20 {
				left := survivors()
				assert.Contains(t, left, "aside/data/0/1=earlier")
				assert.True(t, slices.Contains(left, "data/0/1=doubtful") || slices.Contains(left, "aside/data/0/1.1=doubtful"), left)
			}
			return nil
		})
		assert.Equal(t, "aside/data/0/1.1", must(setAside(d, "data/0/1")))
		for range 20 {
			left := survivors()
			assert.Contains(t, left, "aside/data/0/1.1=doubtful", name)
			assert.Equal(t, name == "copied", slices.Contains(left, "data/0/1=doubtful"), name)
		}
	}
}

func TestACopyAsideThatFailsLeavesNoPart(t *testing.T) {
	d := simdisk.New()
	put(t, d, "log", strings.Repeat("x", 20000))
	d.SetFree(8192)
	_, err := disk.CopyAside(d, "log")
	assert.True(t, disk.IsFull(err), err)
	assert.Empty(t, must(disk.ListAside(d)))
}

// badBlocks is a file whose bytes from 4096 up to 12288 cannot be read.
type badBlocks struct {
	disk.File
	err error
}

func (f badBlocks) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 12288 && offset+int64(len(p)) > 4096 {
		return 0, f.err
	}
	return f.File.ReadAt(p, offset)
}

func TestCopySavesAllThatCanBeRead(t *testing.T) {
	d := simdisk.New()
	put(t, d, "from", strings.Repeat("x", 13000))
	from := must(d.Open("from"))
	require.NoError(t, from.Truncate(1<<20))

	lost := must(disk.Copy(t.Context(), must(d.Create("to")), badBlocks{File: from, err: syscall.EIO}, func(int64) {}))
	assert.Equal(t, []disk.Range{{Offset: 4096, Length: 8192}}, lost)
	want := strings.Repeat("x", 4096) + strings.Repeat("\x00", 8192) + strings.Repeat("x", 712) + strings.Repeat("\x00", 1<<20-13000)
	assert.True(t, want == content(t, d, "to"))
	assert.Len(t, must(must(d.Open("to")).Data()), 2, "holes stay holes")

	_, err := disk.Copy(t.Context(), must(d.Create("other")), badBlocks{File: from, err: syscall.ETIMEDOUT}, func(int64) {})
	assert.ErrorIs(t, err, syscall.ETIMEDOUT, "what may pass is no loss")
}
