package attrdb

import (
	"archive/zip"
	"errors"
	"io/fs"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/simdisk"
)

// upgradedSample opens the database of a store that a program of format 1 left at a kill.
func upgradedSample(t *testing.T) *DB {
	archive, d := must(zip.OpenReader("../testdata/stores/v1-killed.zip")), simdisk.New()
	for _, name := range must(fs.Glob(archive, "attrs.*")) {
		must(must(d.Create(name)).WriteAt(must(fs.ReadFile(archive, name)), 0))
	}
	db, isNew, err := Open(d, Options{})
	require.NoError(t, errors.Join(err, archive.Close()))
	require.False(t, isNew)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db
}

func TestAnUpgradeBreaksNoRule(t *testing.T) {
	db := upgradedSample(t)
	for _, rule := range Rules() {
		require.NoError(t, db.Check(rule, 0, func(key Key, fault string) { t.Error(key, fault) }))
	}
	assert.Equal(t, []ID{0x10000, 0x10001}, must(db.IDs(nil, Set{}, 1, 10)))
	assert.NotEmpty(t, must(db.FunctionCode(Key{Partition: testPartition, ID: 0x10006})))
	assert.True(t, must(db.Device()).Running)
}

func TestAnUpgradeGivesUsedBytesAndGarbageTheirSegments(t *testing.T) {
	const cleared, sparse, removed, punched = 0x3, 0x4, 0xb, 0xc
	db := upgradedSample(t)
	for blob, want := range map[extent.Blob][][2]uint64{
		cleared: {{0, extent.ChunkLen}, {extent.ChunkLen, 600_000}, {605_000, 2 * extent.ChunkLen}, {2 * extent.ChunkLen, 1_200_000}},
		sparse:  {{0, 5000}, {2_000_000, 2_005_000}},
		removed: {{0, 90_000}},
		punched: {{0, 10}, {1010, extent.ChunkLen}, {extent.ChunkLen, 600_000}},
	} {
		var got [][2]uint64
		for chunk := range (extent.Place{Blob: blob, Length: 4 << 20}).Chunks() {
			for _, s := range must(db.Segments(chunk)) {
				got = append(got, [2]uint64{s.At, s.End()})
				assert.True(t, s.Equal(extent.Segment{At: s.At, Length: s.Length, File: extent.File(blob), FileAt: s.At}) && !s.Packed, s)
			}
		}
		assert.Equal(t, want, got, "blob %#x", blob)
		assert.Equal(t, blob, must(db.NextUnsummed(blob-1)))
	}
	assert.Contains(t, must(db.GarbageFrom(0, 100)), extent.Place{Blob: removed, Length: 90_000})
	assert.Contains(t, must(db.UnsyncedIn(nil, 0, math.MaxInt64)),
		Unsynced{Place: extent.Place{Blob: punched, Length: 600_000}, File: punched, Change: Growth})
}
