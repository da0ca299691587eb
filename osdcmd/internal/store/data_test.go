package store

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/wire"
)

// nearEdge returns a position close to where blocks, packs or chunks end.
func (r *rig) nearEdge() int {
	edges := []int{0, 0, extent.BlockLen, 3 * extent.BlockLen, maxPackedLen, maxPackedLen + extent.BlockLen, extent.ChunkLen}
	slips := []int{0, 0, 1, -1, r.rng.IntN(200), -r.rng.IntN(200), r.rng.IntN(20_000)}
	return max(0, edges[r.rng.IntN(len(edges))]+slips[r.rng.IntN(len(slips))])
}

// editRandomly makes the same change to an object and to a copy of its content.
func (r *rig) editRandomly(key Key, content []byte) []byte {
	switch offset, length := r.nearEdge(), r.nearEdge(); r.rng.IntN(10) {
	case 0:
		r.change(key, func(tx *Tx, o *Object) error { return tx.SetLength(o, uint64(length)) })
		return append(content, make([]byte, length)...)[:length]
	case 1:
		r.change(key, func(tx *Tx, o *Object) error { return tx.Punch(o, uint64(offset), uint64(length)) })
		return slices.Delete(content, min(offset, len(content)), min(offset+length, len(content)))
	case 2, 3:
		data := r.random(1 + r.rng.IntN(3000))
		r.write(key, data, len(content))
		return append(content, data...)
	}
	var ranges []wire.Range
	var data []byte
	for range 1 + r.rng.IntN(3) {
		offset, piece := r.nearEdge(), r.random(1+r.nearEdge()/(1+r.rng.IntN(2)*50))
		ranges, data = append(ranges, wire.Range{Offset: uint64(offset), Length: uint64(len(piece))}), append(data, piece...)
		content = append(content, make([]byte, max(0, offset+len(piece)-len(content)))...)
		copy(content[offset:], piece)
	}
	_, err := r.tryWrite(key, data, ranges...)
	require.NoError(r.t, err)
	return content
}

func (r *rig) snapshot() (id attrdb.ID) {
	r.flushAll()
	c, err := r.CopyPartition(r.t.Context(), testPartition)
	require.NoError(r.t, err)
	defer c.Close()
	r.change(Key{Partition: testPartition}, func(tx *Tx, source *Object) error {
		snapshot := NewContainer(attrdb.Partition)
		defer func() { id = snapshot.Partition }()
		return tx.Derive(snapshot, Key{}, wire.Snapshot, source, c)
	})
	return id
}

func TestDataReadsBackThroughEditsSnapshotsAndCrashes(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := newRig(t, seed)
			keys := []Key{r.put(nil), r.put(nil), r.put(nil)}
			want := map[Key][]byte{}
			for range 150 {
				key := keys[r.rng.IntN(len(keys))]
				want[key] = r.editRandomly(key, want[key])
				switch r.rng.IntN(30) {
				case 0:
					want[Key{Partition: r.snapshot(), ID: key.ID}] = slices.Clone(want[key])
				case 1:
					r = r.reopen(r.disk.Kill())
				case 2:
					r.flushAll()
					r = r.reopen(r.disk.PowerLoss(r.rng))
				case 3, 4, 5:
					r.tidy()
				}
				require.True(t, bytes.Equal(want[key], r.content(key)))
				from := r.rng.IntN(len(want[key]) + 1)
				part, err := r.tryRead(key, from, r.nearEdge())
				require.NoError(t, err)
				require.True(t, bytes.HasPrefix(want[key][from:], part))
			}
			for key, content := range want {
				require.True(t, bytes.Equal(content, r.content(key)))
			}
			assert.Empty(t, r.faults())

			require.NoError(t, r.Reclaim(func(tx *Tx) error { _, err := tx.Format(0); return err }))
			r.tidy()
			names, _ := r.dataFiles()
			assert.Empty(t, names, "all space has returned")
		})
	}
}

func TestSmallObjectsShareFilesAndTheirSpaceReturns(t *testing.T) {
	r := newRig(t, 1)
	want := map[Key][]byte{}
	for range 2000 {
		data := r.random(1024)
		want[r.put(data)] = data
	}
	names, size := r.dataFiles()
	assert.Len(t, names, 1)
	assert.EqualValues(t, 2000*1024, size)

	for key := range want {
		if key.ID%10 != 0 {
			r.remove(key)
			delete(want, key)
		}
	}
	r.tidy()
	_, size = r.dataFiles()
	assert.EqualValues(t, len(want)*1024, size)
	for _, r := range []*rig{r, r.reopen(r.disk.PowerLoss(r.rng))} {
		for key, data := range want {
			require.Equal(t, data, r.content(key))
		}
		assert.Empty(t, r.faults())
	}
}

func TestAnObjectThatOutgrowsPacksMovesToItsOwnFile(t *testing.T) {
	r := newRig(t, 1)
	data := r.random(maxPackedLen + 1)
	key := r.put(data[:100])
	r.write(key, data[100:], 100)
	r.tidy()
	names, size := r.dataFiles()
	assert.Equal(t, []string{"data/0/2"}, names)
	assert.EqualValues(t, len(data), size)
	assert.Equal(t, data, r.content(key))
}

func TestAFullDiskGetsSpaceBackFromInsidePacks(t *testing.T) {
	r := newRig(t, 1)
	var keys []Key
	for range 100 {
		keys = append(keys, r.put(r.random(20_000)))
	}
	kept := r.content(keys[50])
	r.disk.SetFree(0)
	for _, key := range slices.Delete(slices.Clone(keys), 50, 51) {
		r.remove(key)
	}
	r.tidy()
	assert.True(t, r.disk.HasRoom(90*20_000))
	assert.Equal(t, kept, r.content(keys[50]))
}

func TestAnOverwriteOfZerosIsRefusedWholeOnAFullDisk(t *testing.T) {
	r := newRig(t, 1)
	data := append(r.random(extent.BlockLen), make([]byte, 2*maxPackedLen)...)
	key := r.put(data)
	require.NoError(t, r.files.Discard(1, extent.BlockLen, maxPackedLen)) // as a sparse copy of the store would
	r.disk.SetFree(0)
	_, err := r.tryWrite(key, r.random(len(data)), wire.Range{Length: uint64(len(data))})
	require.ErrorContains(t, err, "no space")
	assert.True(t, bytes.Equal(data, r.content(key)))
}

func TestAPackIsFreedThoughItsOnlyWriteOutgrewIt(t *testing.T) {
	r := newRig(t, 1)
	key := r.put(nil)
	_, err := r.tryWrite(key, []byte("ab"), wire.Range{Length: 1}, wire.Range{Offset: maxPackedLen, Length: 1})
	require.NoError(t, err)
	r.remove(key)
	r.tidy()
	names, _ := r.dataFiles()
	assert.Empty(t, names)
}
