package disk_test

import (
	"bytes"
	"io"
	"io/fs"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
)

// forbidChanges fails the test at any call but a read.
func forbidChanges(t *testing.T, base *simdisk.Disk) {
	base.SetHook(func(op simdisk.Op, name string) error {
		assert.Equal(t, simdisk.Read, op, name)
		return nil
	})
}

func TestOverlayFileAgainstASlice(t *testing.T) {
	for seed := range uint64(40) {
		random, base := rand.New(rand.NewPCG(seed, 0)), simdisk.New()
		original := strings.Repeat("below", random.IntN(4000))
		put(t, base, "a", original)
		forbidChanges(t, base)
		overlay, want := disk.Overlay(base), []byte(original)
		for step := range 30 {
			file := must(overlay.Open("a"))
			at, length := random.IntN(6)*4096+random.IntN(2)*random.IntN(4096), 1+random.IntN(9000)
			lengthen := func(size int) { want = append(want, make([]byte, max(0, size-len(want)))...) }
			switch random.IntN(4) {
			case 0:
				require.NoError(t, file.Truncate(int64(at)))
				lengthen(at)
				want = want[:at]
			case 1:
				require.NoError(t, file.Allocate(int64(at)))
				lengthen(at)
			default:
				lengthen(at + length)
				copy(want[at:], bytes.Repeat([]byte{byte(1 + step)}, length))
				must(file.WriteAt(want[at:at+length], int64(at)))
			}
			from := random.IntN(len(want) + 1)
			got := bytes.Repeat([]byte{0xFF}, len(want)-from+1)
			n, err := file.ReadAt(got, int64(from))
			require.Equal(t, io.EOF, err)
			require.True(t, bytes.Equal(want[from:], got[:n]), "seed %d, step %d", seed, step)

			outside := bytes.Clone(want)
			for _, r := range must(file.Data()) {
				clear(outside[r.Offset:][:r.Length])
			}
			require.Equal(t, len(want), bytes.Count(outside, []byte{0}), "all outside the ranges of data is zeros")
			require.NoError(t, file.Sync())
			require.NoError(t, file.Close())
		}
		assert.Equal(t, original, content(t, base, "a"))
	}
}

func TestOverlayRemembersNames(t *testing.T) {
	base := simdisk.New()
	for _, name := range []string{"data/0/1", "data/0/2", "data/0/3", "log"} {
		put(t, base, name, name)
	}
	base.SetFree(0)
	forbidChanges(t, base)
	overlay := disk.Overlay(base)

	removed := must(overlay.Open("data/0/1"))
	require.NoError(t, overlay.Remove("data/0/1"))
	_, err := removed.Size()
	assert.ErrorIs(t, err, fs.ErrNotExist)
	require.NoError(t, removed.Close())
	assert.ErrorIs(t, overlay.Remove("data/0/1"), fs.ErrNotExist)
	assert.ErrorIs(t, overlay.Remove("never"), fs.ErrNotExist)
	require.NoError(t, overlay.Rename("data/0/2", "data/0/3"))
	assert.Equal(t, "aside/log", must(disk.SetAside(overlay, "log")))
	put(t, overlay, "log", "x")
	put(t, overlay, "data/1/1", "new")
	require.NoError(t, overlay.SyncAll())

	assert.Equal(t, []string{"aside", "data", "log"}, must(overlay.List(".")))
	assert.Equal(t, []string{"0", "1"}, must(overlay.List("data")))
	assert.Equal(t, []string{"3"}, must(overlay.List("data/0")))
	for name, want := range map[string]string{"data/0/3": "data/0/2", "aside/log": "log", "log": "x", "data/1/1": "new"} {
		assert.Equal(t, want, content(t, overlay, name))
	}
	assert.True(t, overlay.HasRoom(1<<40))
	assert.Equal(t, base.Boot(), overlay.Boot())
}

func TestOverlayPassesOnReadErrors(t *testing.T) {
	base := simdisk.New()
	put(t, base, "a", "unreadable")
	base.SetHook(func(simdisk.Op, string) error { return syscall.EIO })
	file := must(disk.Overlay(base).Open("a"))
	_, err := file.ReadAt(make([]byte, 1), 0)
	assert.ErrorIs(t, err, syscall.EIO)
	_, err = file.WriteAt([]byte("x"), 0)
	assert.ErrorIs(t, err, syscall.EIO, "the rest of the block must not turn into zeros")
}
