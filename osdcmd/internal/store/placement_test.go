package store

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd/wire"
)

const scratchPartition = testPartition + 1

// newPooledRig has a second partition, whose data is in the pool "scratch".
func newPooledRig(t *testing.T) *rig {
	r := newRig(t, 1)
	r.disk.Offer(disk.Pool{Name: "main", Replicas: 3}, disk.Pool{Name: "scratch", Replicas: 1})
	r.createInScratch(Key{Partition: scratchPartition})
	return r
}

func (r *rig) createInScratch(key Key) {
	require.NoError(r.t, r.Update(func(tx *Tx) error {
		return errors.Join(tx.Create(NewContainer(attrdb.Partition), key), tx.SetDeviceAttr(key, wire.Attr{ID: wire.PartitionPool, Value: []byte("scratch")}))
	}))
}

func (r *rig) poolsOf(key Key) (pools []string) {
	found, err := r.Locate(key, disk.Range{Length: MaxObjectLen}, 100)
	require.NoError(r.t, err)
	for _, l := range found {
		pools = append(pools, l.Pool)
	}
	return pools
}

// cutOff makes every read, write and removal in the pool "scratch" fail.
func cutOff(d *simdisk.Disk) {
	d.SetHook(func(op simdisk.Op, name string) error {
		if op != simdisk.Sync && d.Placement(name).Pool == "scratch" {
			return fmt.Errorf("%s: %w", name, disk.ErrUnreachable)
		}
		return nil
	})
}

func TestCompactionKeepsDataInItsPool(t *testing.T) {
	r := newPooledRig(t)
	kept := map[Key][]byte{}
	for i := range 40 {
		data := r.random(20 << 10)
		key := r.putIn(testPartition+attrdb.ID(i%2), data)
		if i < 4 {
			kept[key] = data
		} else {
			r.remove(key)
		}
	}
	before, _ := r.dataFiles()
	r.tidy()
	after, _ := r.dataFiles()
	require.Len(t, after, 2)
	assert.NotContains(t, before, after[0])
	assert.NotContains(t, before, after[1])
	for key, data := range kept {
		assert.Equal(t, data, r.content(key))
		assert.Equal(t, []string{map[attrdb.ID]string{testPartition: "main", scratchPartition: "scratch"}[key.Partition]}, r.poolsOf(key))
	}
	placed, err := r.FilePlacements()
	require.NoError(t, err)
	assert.Len(t, placed, 1, "the old pack is forgotten")
	assert.Empty(t, r.faults())
}

func TestLocateGivesTheObjectsOffsetsAndNoHoles(t *testing.T) {
	r := newPooledRig(t)
	key := r.putIn(scratchPartition, r.random(3<<20))
	r.write(key, r.random(4096), 8<<20)
	r.change(key, func(tx *Tx, o *Object) error { return tx.Punch(o, 0, 1<<20) })
	names, _ := r.dataFiles()
	want := []disk.Location{
		{Range: disk.Range{Offset: 10, Length: 2<<20 - 10}, Pool: "scratch", Object: names[0], ObjectOffset: 1<<20 + 10},
		{Range: disk.Range{Offset: 7 << 20, Length: 4096}, Pool: "scratch", Object: names[0], ObjectOffset: 8 << 20},
	}
	for most := 1; most <= 3; most++ {
		found, err := r.Locate(key, disk.Range{Offset: 10, Length: MaxObjectLen}, most)
		require.NoError(t, err)
		assert.Equal(t, want[:min(most, 2)], found)
	}
}

func TestPoolThatDoesNotAnswerHoldsUpNoOther(t *testing.T) {
	r := newPooledRig(t)
	data := r.random(100 << 10)
	far, near := r.putIn(scratchPartition, data), r.put(data)
	farGone, nearGone := r.putIn(scratchPartition, data), r.put(data)
	small := r.putIn(scratchPartition, data[:100]) // its proof is unconfirmed
	r.write(far, data[:10], 0)

	killed := r.disk.Kill()
	cutOff(killed)
	r = r.reopen(killed)
	assert.Equal(t, data, r.content(near))
	_, err := r.tryRead(far, 0, 10)
	assert.ErrorIs(t, err, disk.ErrUnreachable)

	r.remove(farGone)
	r.remove(nearGone)
	before, _ := r.dataFiles()
	assert.ErrorIs(t, r.collectGarbage(t.Context()), disk.ErrUnreachable)
	after, _ := r.dataFiles()
	assert.Len(t, after, len(before)-1)
	faults := r.faults()
	require.Len(t, faults, 2)
	assert.Contains(t, faults[0].Text, "check again once Ceph has its OSDs back")

	killed.SetHook(nil)
	r.tidy()
	after, _ = r.dataFiles()
	assert.Len(t, after, len(before)-2)
	assert.Equal(t, data, r.content(far))
	assert.Equal(t, data[:100], r.content(small))
	assert.Empty(t, r.faults())
}

func TestWriteDoesNotLandInAPartitionThatWasMadeAnew(t *testing.T) {
	r := newPooledRig(t)
	o := NewUserObject(false)
	w := r.NewWrite(scratchPartition+1, o)
	defer w.Close()
	require.NoError(t, w.Add(r.random(10), 0))
	key := Key{Partition: scratchPartition + 1}
	r.createInScratch(key)
	assert.ErrorIs(t, r.Update(func(tx *Tx) error { return errors.Join(tx.Create(o, key), tx.Write(w)) }), ErrNoPartition)
}

func TestCheckFindsAFileOutsideItsPool(t *testing.T) {
	r := newPooledRig(t)
	data := r.random(100 << 10)
	r.putIn(scratchPartition, data)
	require.Empty(t, r.faults())

	names, _ := r.dataFiles()
	require.NoError(t, r.disk.Remove(names[0]))
	file, err := r.disk.Create(names[0])
	require.NoError(t, err)
	_, err = file.WriteAt(data, 0)
	require.NoError(t, errors.Join(err, file.Close()))
	r.files.Close() // so that it opens the new file
	faults := r.faults()
	require.Len(t, faults, 1)
	assert.Contains(t, faults[0].Text, `is in the pool "main", and its locker chose "scratch"`)
}
