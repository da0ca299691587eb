package osdcmd_test

import (
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// newSimRig is newRig on a simulated disk.
func newSimRig(t *testing.T, options osdcmd.Options) (*rig, *simdisk.Disk) {
	r, disk := &rig{TB: t, options: options}, simdisk.New()
	t.Cleanup(r.close)
	r.openOn(disk)
	r.do(on(wire.CreatePartition, 0), 0)
	return r, disk
}

// openOn moves the rig to another disk, leaving the old device to close on its own one.
func (r *rig) openOn(disk *simdisk.Disk) {
	if r.device != nil {
		_ = r.device.Close() // its disk may have been made to fail
	}
	var err error
	r.device, err = osdcmd.OpenFS(disk, r.TempDir(), r.options)
	require.NoError(r, err)
}

func (r *rig) refused(request wire.Request, key scsi.SenseKey, code scsi.SenseCode) {
	r.Helper()
	_, e := r.try(request, int(request.Length))
	require.NotNil(r, e)
	require.Equal(r, scsi.Sense{Key: key, Code: code}, scsi.Sense{Key: e.Key, Code: e.Code}, e)
}

func TestFullDiskStillReadsAndRemoves(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	content := strings.Repeat("x", 1<<20)
	ids := []wire.ID{r.put(content), r.put(content)}
	first := r.createMany(500, uintAttr(colour, 1))
	r.close()
	disk.SetFree(0)
	r.openOn(disk)

	r.refused(writing(ids[0], 1<<20-1, content), scsi.DataProtect, scsi.QuotaError)
	// Attributes are taken until the database would grow.
	large := wire.Attr{ID: colour, Value: make([]byte, 60_000)}
	for e := (*wire.Error)(nil); e == nil; large.ID.Number++ {
		require.Less(t, large.ID.Number, uint32(100))
		_, e = r.try(setting(on(wire.SetAttributes, ids[0]), large), 0)
	}
	r.refused(setting(on(wire.Create, 0), large), scsi.DataProtect, scsi.QuotaError)
	r.close()
	r.openOn(disk)
	for id := range wire.ID(500) {
		r.do(on(wire.Remove, first+id), 0)
	}
	assert.True(t, content == r.content(ids[0]))
	r.do(on(wire.FlushOSD, 0), 0)
	r.do(on(wire.Remove, ids[1]), 0)
	disk.SetFree(64 << 20)
	r.create(wire.Create)
	assert.EqualValues(t, 2, r.number(0, wire.PartitionObjects))
}

func TestSpaceReturnsAfterARemove(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	large, small := r.put(strings.Repeat("x", 2<<20)), r.put("")
	disk.SetFree(0)
	r.refused(writing(small, 0, "data"), scsi.DataProtect, scsi.QuotaError)
	r.do(on(wire.Remove, large), 0)
	assert.Eventually(t, func() bool {
		_, e := r.try(writing(small, 0, strings.Repeat("y", 1<<20)), 0)
		return e == nil
	}, time.Minute, 5*time.Millisecond)
}

// Random commands meet a disk that is nearly full, or one write that fails.
func TestInjectedFaults(t *testing.T) {
	if testing.Short() {
		t.Skip("reads the whole store after each of 800 commands")
	}
	for name, want := range map[syscall.Errno]scsi.SenseKey{syscall.ENOSPC: scsi.DataProtect, syscall.EIO: scsi.MediumError} {
		t.Run(name.Error(), func(t *testing.T) {
			r, disk := newCrashRun(t, 1), simdisk.New()
			require.NoError(t, r.begin(disk))
			var hit atomic.Value
			disk.SetHook(func(op simdisk.Op, file string) error {
				if name == syscall.EIO && (op == simdisk.Write || op == simdisk.Create) && r.oneIn(8) {
					hit.Store(file)
					return name
				}
				return nil
			})
			faults := 0
			for range 400 {
				if hit.Store(""); name == syscall.ENOSPC {
					disk.SetFree([]int{0, 0, 0, 4096, 8 << 20}[r.rng.IntN(5)])
				}
				sense, err := r.step(r.modelCommand())
				require.NoError(t, err)
				if sense == nil || !strings.Contains(sense.Reason, name.Error()) {
					continue
				}
				faults++
				before, last := r.history[len(r.history)-2].after, r.history[len(r.history)-1]
				require.Equal(t, want, sense.Key)
				// An I/O error can cut a write in place short, as a crash can.
				inPlace := last.Action == wire.Write && strings.HasPrefix(hit.Load().(string), "data/")
				isUncertain := strings.Contains(sense.Reason, attrdb.ErrUncertain.Error())
				require.True(t, inPlace || isUncertain || last.after.equal(before), "%v: %s", last.Command, last.after.difference(before))
			}
			assert.Greater(t, faults, 10)
			disk.SetHook(nil)
			disk.SetFree(8 << 20)
			r.take(disk, true, "at the end")
			require.NoError(t, errors.Join(r.judgeCrashes(), r.device.Close()))
		})
	}
}

func TestNoGoodFollowsAFailedSync(t *testing.T) {
	for _, failing := range []string{"data/0/1", "data/0", "attrs.journal"} {
		r, disk := newSimRig(t, osdcmd.Options{})
		id := r.put("data")
		var failed atomic.Bool
		disk.SetHook(func(op simdisk.Op, name string) error {
			if strings.HasPrefix(string(op), "sync") && name == failing && !failed.Swap(true) {
				return syscall.EIO // once, as the kernel does
			}
			return nil
		})
		for _, request := range []wire.Request{on(wire.Flush, id), on(wire.Flush, id), on(wire.FlushOSD, 0), writing(id, 0, "more"), on(wire.Create, 0)} {
			r.refused(request, scsi.MediumError, scsi.WriteError)
		}
		assert.Error(t, r.device.SelfTest(t.Context()))
		assert.Equal(t, "data", r.content(id))
		r.openOn(disk.Kill())
		r.do(on(wire.Flush, id), 0)
	}
}

func TestReadErrorIsAMediumError(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	id := r.put("data")
	disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Read && strings.HasPrefix(name, "data/") {
			return syscall.EIO
		}
		return nil
	})
	r.refused(at(wire.Read, id, 0, 4), scsi.MediumError, scsi.UnrecoveredReadError)
}

func TestSyncOptionMakesEveryCommandDurable(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{Sync: true})
	id := r.put("data")
	r.do(writing(id, 2, "shed"), 0)
	crashes := newCrashRun(t, 1)
	for range 20 {
		crashes.take(disk, false, "")
	}
	for _, c := range crashes.crashes {
		r.openOn(c.disk)
		assert.Equal(t, "dashed", r.content(id))
	}
}

func TestLostDataIsNeverZeros(t *testing.T) {
	for name, damage := range map[string]func(string) error{
		"missing": os.Remove, "shortened": func(path string) error { return os.Truncate(path, 2) },
	} {
		for _, restart := range []bool{false, true} {
			r := newRig(t)
			id := r.put(strings.Repeat("precious", 1<<17)) // so that it has a file of its own
			r.damaged = true
			if restart {
				r.close()
			}
			require.NoError(t, damage(r.dataFiles()[0]))
			if restart {
				r.open()
			}
			if restart || name == "shortened" { // a file that is open can still be read
				r.refused(at(wire.Read, id, 0, 8), scsi.MediumError, scsi.UnrecoveredReadError)
			}
			r.refused(writing(id, 1<<20, "a write past the end would hide the loss"), scsi.MediumError, scsi.UnrecoveredReadError)
			r.refused(writing(id, 7, "S"), scsi.MediumError, scsi.UnrecoveredReadError)
			r.refused(on(wire.ObjectStructureCheck, 0), scsi.MediumError, scsi.FormatCorrupted)
			r.do(on(wire.Remove, id), 0)
			r.damaged = false
		}
	}
}
