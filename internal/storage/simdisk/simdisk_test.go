package simdisk_test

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

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func put(d *simdisk.Disk, name, text string) disk.File {
	file := must(d.Create(name))
	must(file.WriteAt([]byte(text), 0))
	return file
}

func content(d *simdisk.Disk, name string) string {
	file, err := d.Open(name)
	if err != nil {
		return "missing"
	}
	return string(must(io.ReadAll(io.NewSectionReader(file, 0, 1<<30))))
}

// outcomes returns all that look sees after many losses of power.
func outcomes(d *simdisk.Disk, look func(*simdisk.Disk) string) (seen []string) {
	random, known := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	for range 500 {
		if outcome := look(d.PowerLoss(random)); !known[outcome] {
			known[outcome], seen = true, append(seen, outcome)
		}
	}
	return seen
}

func TestPowerLossTakesEachUnsyncedSectorOrNot(t *testing.T) {
	d := simdisk.New()
	file := put(d, "a", strings.Repeat("o", 1024))
	require.NoError(t, d.SyncAll())
	must(file.WriteAt(bytes.Repeat([]byte("n"), 1024), 0))
	sectors := func(d *simdisk.Disk) string { return content(d, "a")[511:513] }
	assert.ElementsMatch(t, []string{"oo", "on", "no", "nn"}, outcomes(d, sectors))
	assert.Equal(t, "nn", sectors(d.Kill()))
	assert.Len(t, outcomes(d.Kill(), sectors), 4, "a kill makes nothing durable")
	require.NoError(t, file.Sync())
	assert.Equal(t, []string{"nn"}, outcomes(d, sectors))

	assert.True(t, disk.SameBoot(d.Boot(), d.Kill().Boot()))
	assert.False(t, disk.SameBoot(d.Boot(), d.PowerLoss(rand.New(rand.NewPCG(1, 2))).Boot()))
}

func TestANameNeedsEachFolderAboveItSynced(t *testing.T) {
	d := simdisk.New()
	require.NoError(t, put(d, "data/a", "x").Sync())
	look := func(d *simdisk.Disk) string { return content(d, "data/a") }
	require.NoError(t, d.SyncDir("data"))
	assert.ElementsMatch(t, []string{"x", "missing"}, outcomes(d, look))
	require.NoError(t, d.SyncDir("."))
	assert.Equal(t, []string{"x"}, outcomes(d, look))
	require.NoError(t, d.Remove("data/a"))
	assert.ElementsMatch(t, []string{"x", "missing"}, outcomes(d, look))
}

func TestARenameNeverLosesTheFile(t *testing.T) {
	d := simdisk.New()
	put(d, "a", "x")
	require.NoError(t, d.SyncAll())
	require.NoError(t, d.Rename("a", "new/b"))
	look := func(d *simdisk.Disk) string { return content(d, "a") + " " + content(d, "new/b") }
	assert.ElementsMatch(t, []string{"x missing", "missing x", "x x"}, outcomes(d.Kill(), look))
	require.NoError(t, d.SyncAll())
	assert.Equal(t, []string{"missing x"}, outcomes(d, look))
}

func TestReservedRoom(t *testing.T) {
	d, block := simdisk.New(), make([]byte, 4096)
	file := put(d, "a", "")
	d.SetFree(2 * 4096)
	assert.ErrorIs(t, file.Reserve(4095, 4098), syscall.ENOSPC)
	require.NoError(t, file.Reserve(4096, 2*4096))
	assert.Zero(t, must(file.Size()))
	assert.Empty(t, must(file.Data()))
	canWrite := func(d *simdisk.Disk, name string, at int64) bool {
		_, err := must(d.Kill().Create(name)).WriteAt(block, at)
		return err == nil
	}
	assert.False(t, canWrite(d, "other", 0))
	assert.True(t, canWrite(d, "a", 2*4096))

	isReserved := func(d *simdisk.Disk) string {
		return map[bool]string{true: "lost", false: "kept"}[canWrite(d, "other", 0)]
	}
	require.NoError(t, d.SyncDir("."))
	assert.ElementsMatch(t, []string{"kept", "lost"}, outcomes(d, isReserved))
	require.NoError(t, file.Sync())
	assert.Equal(t, []string{"kept"}, outcomes(d, isReserved))
	require.NoError(t, file.Truncate(2*4096))
	assert.True(t, canWrite(d, "other", 0))
}

func TestAFullDiskWritesAsFarAsItCan(t *testing.T) {
	d := simdisk.New()
	d.SetFree(4096)
	n, err := put(d, "a", "").WriteAt(make([]byte, 5000), 0)
	assert.Equal(t, 4096, n)
	assert.True(t, disk.IsFull(err))
}

func TestHooksFailCallsAndSkipSyncs(t *testing.T) {
	d := simdisk.New()
	put(d, "a", "x")
	d.SetHook(func(op simdisk.Op, _ string) error {
		return map[simdisk.Op]error{simdisk.Remove: syscall.EIO, simdisk.SyncAll: fs.SkipAll}[op]
	})
	assert.ErrorIs(t, d.Remove("a"), syscall.EIO)
	assert.NoError(t, d.SyncAll())
	assert.Equal(t, "x", content(d, "a"))
	assert.Contains(t, outcomes(d, func(d *simdisk.Disk) string { return content(d, "a") }), "missing")
}

func TestDamage(t *testing.T) {
	text := strings.Repeat("a", 1100)
	before := simdisk.New()
	put(before, "data/gone", "older")
	d := simdisk.New()
	for _, name := range []string{"bit", "cut", "dropped", "sector"} {
		put(d, name, text)
	}
	require.NoError(t, d.SyncAll())
	sound := d.Kill()

	d.FlipBit("bit", 1099, 1)
	d.Cut("cut", 7)
	d.Drop("dropped")
	d.ZeroSector("sector", 1030)
	d.Replace("data/gone", before)
	assert.Equal(t, []simdisk.FileInfo{
		{Name: "bit", Size: 1100}, {Name: "cut", Size: 7}, {Name: "data/gone", Size: 5}, {Name: "sector", Size: 1100},
	}, d.Files())
	for name, want := range map[string]string{
		"bit": text[:1099] + "c", "cut": text[:7], "dropped": "missing", "sector": text[:1024] + strings.Repeat("\x00", 76), "data/gone": "older",
	} {
		assert.Equal(t, []string{want}, outcomes(d, func(d *simdisk.Disk) string { return content(d, name) }), name)
	}
	assert.Equal(t, text, content(sound, "bit"), "copies share no damage")
	assert.Panics(t, func() { d.FlipBit("cut", 7, 0) })
}
