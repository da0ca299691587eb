package store

import (
	"bytes"
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/objstore"
	"osdtarget/osdcmd/wire"
)

const (
	firstFile = "data/0/1"
	largeLen  = 1<<20 + 100
)

func (r *rig) requireDamaged(key Key, offset int) {
	r.t.Helper()
	_, err := r.tryRead(key, offset, 1)
	require.ErrorIs(r.t, err, objstore.ErrDamaged)
}

func TestDamageInAPackFailsOnlyItsObject(t *testing.T) {
	r := newRig(t, 1)
	before, hit, after := r.put([]byte("before")), r.put([]byte("hit")), r.put([]byte("after"))
	r.change(hit, func(tx *Tx, o *Object) error {
		return tx.SetAttr(o, wire.Attr{ID: wire.UserName, Value: []byte("run 7")})
	})
	r.disk.FlipBit(firstFile, int64(len("before")), 0)

	r.requireDamaged(hit, 2)
	assert.Equal(t, "before", string(r.content(before)))
	assert.Equal(t, "after", string(r.content(after)))
	faults := r.faults()
	require.Len(t, faults, 1)
	assert.Equal(t, "run 7", faults[0].Name)
	assert.Contains(t, faults[0].Text, "the block at byte 6 of data/0/1 does not match its checksum")

	_, err := r.tryWrite(hit, []byte("x"), wire.Range{Offset: 1, Length: 1})
	require.ErrorIs(t, err, objstore.ErrDamaged, "a new checksum would bless the bad byte beside it")
	r.write(hit, []byte("new"), 0)
	assert.Empty(t, r.faults())
}

func TestCompactionKeepsDamageVisible(t *testing.T) {
	r := newRig(t, 1)
	hit := r.put([]byte("hit"))
	r.remove(r.put(r.random(maxPackedLen)))
	r.disk.FlipBit(firstFile, 0, 0)
	r.tidy()
	names, _ := r.dataFiles()
	require.Equal(t, []string{"data/0/2"}, names)
	r.requireDamaged(hit, 0)
}

func TestALostPackFailsNoNewObject(t *testing.T) {
	r := newRig(t, 1)
	lost := r.put([]byte("lost"))
	r.disk.Drop(firstFile)
	key := r.put([]byte("new"))
	r.flushAll()
	r = r.reopen(r.disk.PowerLoss(r.rng))
	r.requireDamaged(lost, 0)
	assert.Equal(t, "new", string(r.content(key)))
}

// Whatever was under way elsewhere in the object, damage to flushed bytes must show after a crash.
func TestACrashDoesNotBlessDamage(t *testing.T) {
	const hit = largeLen - 50
	for name, underWay := range map[string]func(*rig, Key){
		"nothing":                     func(*rig, Key) {},
		"an append to the same block": func(r *rig, key Key) { r.write(key, r.random(10_000), largeLen) },
		"an overwrite elsewhere":      func(r *rig, key Key) { r.write(key, r.random(10_000), 5000) },
		"a write just past the end, and one that fills the gap": func(r *rig, key Key) {
			r.write(key, r.random(10), largeLen+10)
			r.write(key, r.random(10), largeLen)
		},
		"overwrites on both sides in one command": func(r *rig, key Key) {
			r.write(key, r.random(10_000), largeLen)
			r.flushAll()
			_, err := r.tryWrite(key, []byte("ab"), wire.Range{Length: 1}, wire.Range{Offset: largeLen + 9000, Length: 1})
			require.NoError(t, err)
		},
		"an overwrite with FUA": func(r *rig, key Key) {
			require.NoError(t, errors.Join(r.write(key, r.random(10), hit).Sync(), r.SyncChanges()))
		},
		"many overwrites and a flush": func(r *rig, key Key) {
			for i := range 50 {
				r.write(key, r.random(10), i*20_000)
			}
			r.flushAll()
		},
	} {
		for how, damage := range map[string]func(*simdisk.Disk){
			"bit":    func(d *simdisk.Disk) { d.FlipBit(firstFile, hit, 3) },
			"sector": func(d *simdisk.Disk) { d.ZeroSector(firstFile, hit) },
			"cut":    func(d *simdisk.Disk) { d.Cut(firstFile, hit) },
			"drop":   func(d *simdisk.Disk) { d.Drop(firstFile) },
		} {
			t.Run(name+"/"+how, func(t *testing.T) {
				r := newRig(t, 1)
				key := r.put(r.random(largeLen))
				r.flushAll()
				underWay(r, key)
				for _, disk := range []*simdisk.Disk{r.disk.Kill(), r.rebooted()} {
					damage(disk)
					r.reopen(disk).requireDamaged(key, hit)
				}
			})
		}
	}
}

func TestAKillLeavesOnlyTheLastOverwriteInDoubt(t *testing.T) {
	r := newRig(t, 1)
	key := r.put(r.random(largeLen))
	for i := range 50 {
		r.write(key, r.random(10), i*20_000)
	}
	disk := r.disk.Kill()
	disk.FlipBit(firstFile, 48*20_000, 0)
	r.reopen(disk).requireDamaged(key, 48*20_000)
}

func TestInterruptedOverwritesRaiseNoAlarm(t *testing.T) {
	r := newRig(t, 1)
	old, next := bytes.Repeat([]byte("o"), largeLen), bytes.Repeat([]byte("n"), 30_000)
	key := r.put(old)
	r.flushAll()
	var crashes []*simdisk.Disk
	r.disk.SetHook(func(op simdisk.Op, _ string) error {
		if op == simdisk.Write || op == simdisk.Sync {
			crashes = append(crashes, r.disk.Kill(), r.disk.PowerLoss(r.rng))
		}
		return nil
	})
	for range 2 * exactOpenings {
		r.write(key, next[:1+r.rng.IntN(len(next))], r.rng.IntN(largeLen-len(next)))
	}
	r.disk.SetHook(nil)
	for _, disk := range crashes {
		content := r.reopen(disk).content(key)
		require.Equal(t, largeLen, bytes.Count(content, []byte("o"))+bytes.Count(content, []byte("n")))
	}
}

func TestAnOverwriteThatFailsLeavesTheOldBytesReadable(t *testing.T) {
	r := newRig(t, 1)
	data := r.random(largeLen)
	key := r.put(data)
	r.disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Write && name == firstFile {
			return syscall.ENOSPC // as a file system that copies on write can
		}
		return nil
	})
	_, err := r.tryWrite(key, []byte("new"), wire.Range{Offset: 7, Length: 3})
	require.ErrorAs(t, err, new(*OverwriteError))
	assert.True(t, bytes.Equal(data, r.content(key)))
}

func TestOverwritesCostFewSyncs(t *testing.T) {
	r := newRig(t, 1)
	key := r.put(make([]byte, 16<<20))
	syncs := 0
	r.disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Sync && name == "attrs.journal" {
			syncs++
		}
		return nil
	})
	for range 500 {
		r.write(key, r.random(extent.BlockLen), r.rng.IntN(16<<20/extent.BlockLen)*extent.BlockLen)
	}
	assert.LessOrEqual(t, syncs, exactOpenings+3)
}

func TestRecoverySetsAsideWhatNoTransactionRecorded(t *testing.T) {
	r := newRig(t, 1)
	r.put([]byte("recorded"))
	for _, data := range [][]byte{[]byte("packed"), r.random(largeLen)} {
		require.NoError(t, r.NewWrite(testPartition, NewUserObject(false)).Add(data, 0))
	}
	r = r.reopen(r.disk.Kill())
	var aside []int64
	for _, f := range r.disk.Files() {
		if strings.HasPrefix(f.Name, "aside/") {
			aside = append(aside, f.Size)
		}
	}
	assert.ElementsMatch(t, []int64{int64(len("packed")), largeLen}, aside)
	assert.Empty(t, r.faults())
}

func TestAFailedSyncAfterACommitDeletesNothing(t *testing.T) {
	r := newRig(t, 1)
	r.disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Sync && name == "attrs.journal" {
			return syscall.EIO
		}
		return nil
	})
	data, o := r.random(largeLen), NewUserObject(false)
	w := r.NewWrite(testPartition, o)
	require.NoError(t, w.Add(data, 0))
	// The first ID that the device chooses needs a sync of its reservation.
	require.Error(t, r.Update(func(tx *Tx) error { return errors.Join(tx.Create(o, Key{Partition: testPartition}), tx.Write(w)) }))
	w.Close()
	assert.True(t, bytes.Equal(data, r.reopen(r.disk.Kill()).content(o.Key)))
}
