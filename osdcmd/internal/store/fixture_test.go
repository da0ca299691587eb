package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd/wire"
)

const testPartition = attrdb.ID(wire.FirstID)

// rig is a store with one partition on a simulated disk. It has no background work: tests call for that.
type rig struct {
	*Store
	t    *testing.T
	disk *simdisk.Disk
	rng  *rand.Rand
}

func newRig(t *testing.T, seed uint64) *rig {
	r := openRig(t, simdisk.New(), rand.New(rand.NewPCG(seed, 0)))
	require.NoError(t, r.Update(func(tx *Tx) error { return tx.Create(NewContainer(attrdb.Partition), Key{Partition: testPartition}) }))
	return r
}

func openRig(t *testing.T, disk *simdisk.Disk, rng *rand.Rand) *rig {
	s, err := open(disk, Options{})
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.release() }) // a test may have made its disk fail
	return &rig{Store: s, t: t, disk: disk, rng: rng}
}

// reopen returns the store that is on another disk, such as one that a crash has left.
func (r *rig) reopen(disk *simdisk.Disk) *rig { return openRig(r.t, disk, r.rng) }

// rebooted returns the disk after a restart of the host that lost nothing.
func (r *rig) rebooted() *simdisk.Disk {
	disk := r.disk.Kill()
	require.NoError(r.t, disk.SyncAll())
	return disk.PowerLoss(r.rng)
}

func (r *rig) random(length int) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{byte(r.rng.Uint32()), byte(r.rng.Uint32()), byte(r.rng.Uint32())}).Read(data)
	return data
}

func (r *rig) put(data []byte) Key { return r.putIn(testPartition, data) }

func (r *rig) putIn(partition attrdb.ID, data []byte) Key {
	o := NewUserObject(false)
	require.NoError(r.t, r.Update(func(tx *Tx) error { return tx.Create(o, Key{Partition: partition}) }))
	r.write(o.Key, data, 0)
	return o.Key
}

func (r *rig) tryWrite(key Key, data []byte, ranges ...wire.Range) (*Write, error) {
	o, err := r.Data(key)
	if err != nil {
		return nil, err
	}
	w := r.NewWrite(key.Partition, o)
	defer w.Close()
	if err := w.AddRanges(data, ranges); err != nil {
		return w, err
	}
	if err := w.Prepare(); err != nil {
		return w, err
	}
	if err := r.Update(func(tx *Tx) error { return tx.Write(w) }); err != nil {
		return w, err
	}
	return w, w.Finish()
}

func (r *rig) write(key Key, data []byte, offset int) *Write {
	r.t.Helper()
	w, err := r.tryWrite(key, data, wire.Range{Offset: uint64(offset), Length: uint64(len(data))})
	require.NoError(r.t, err)
	return w
}

func (r *rig) tryRead(key Key, offset, length int) ([]byte, error) {
	o, err := r.Data(key)
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(length, int(o.Length)-offset))
	return data, r.Read(o.extents, data, uint64(offset))
}

func (r *rig) content(key Key) []byte {
	r.t.Helper()
	data, err := r.tryRead(key, 0, 1<<30)
	require.NoError(r.t, err)
	return data
}

func (r *rig) change(key Key, change func(*Tx, *Object) error) {
	r.t.Helper()
	require.NoError(r.t, r.Reclaim(func(tx *Tx) error {
		o, err := tx.Object(key)
		if err != nil {
			return err
		}
		return change(tx, o)
	}))
}

func (r *rig) remove(key Key) { r.change(key, (*Tx).Remove) }

func (r *rig) flushAll() { require.NoError(r.t, errors.Join(r.SyncAllData(), r.SyncChanges())) }

// tidy does all that the collector would.
func (r *rig) tidy() {
	ctx := context.Background()
	require.NoError(r.t, errors.Join(r.clearShelves(ctx), r.shrink(ctx), r.collectGarbage(ctx)))
}

func (r *rig) faults() (faults []Fault) {
	require.NoError(r.t, r.Check(context.Background(), CheckOptions{}, func(f Fault) { faults = append(faults, f) }))
	return faults
}

func (r *rig) dataFiles() (names []string, bytes int64) {
	for _, f := range r.disk.Files() {
		if strings.HasPrefix(f.Name, "data/") {
			names, bytes = append(names, f.Name), bytes+f.Size
		}
	}
	return names, bytes
}
