package osdcmd_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func batchOf(allocation int, ops ...wire.BatchOp) wire.Request {
	request := at(wire.Batch, 0, 0, uint64(allocation))
	request.Batch = ops
	return request
}

func (r *rig) batch(ops ...wire.BatchOp) []wire.BatchResult {
	r.Helper()
	const allocation = 1 << 20
	results, err := wire.ParseBatchResults(r.do(batchOf(allocation, ops...), allocation), len(ops))
	require.NoError(r, err)
	return results
}

func replacing(name, data string) wire.BatchOp {
	return wire.BatchOp{Code: wire.BatchReplace, Condition: wire.OrCreate, By: wire.ByName, Name: name, Data: []byte(data)}
}

func onName(code wire.BatchCode, name string) wire.BatchOp {
	return wire.BatchOp{Code: code, By: wire.ByName, Name: name}
}

// numbered returns an operation for each of so many names.
func numbered(count int, op func(name string) wire.BatchOp) []wire.BatchOp {
	ops := make([]wire.BatchOp, count)
	for i := range ops {
		ops[i] = op(fmt.Sprint("file ", i))
	}
	return ops
}

// contents reads objects by name in one batch.
func (r *rig) contents(names ...string) (all []string) {
	r.Helper()
	var reads []wire.BatchOp
	for _, name := range names {
		reads = append(reads, wire.BatchOp{Code: wire.BatchRead, Condition: wire.OrSkip, By: wire.ByName, Name: name})
	}
	for _, result := range r.batch(reads...) {
		all = append(all, string(result.Data))
	}
	return all
}

func TestFullBatchIsRefusedWholeAndNamesTheOperation(t *testing.T) {
	r := newRig(t)
	taken := r.batch(replacing("taken", "old"))[0].Object
	r.create(wire.Create, wire.Attr{ID: wire.UserName, Value: []byte("twin")})
	r.create(wire.Create, wire.Attr{ID: wire.UserName, Value: []byte("twin")})
	ops := append(numbered(wire.MaxBatchOps-2, func(name string) wire.BatchOp { return replacing(name, name) }), replacing("taken", "new"))
	for _, c := range []struct {
		last wire.BatchOp
		want scsi.SenseCode
	}{
		{last: onName(wire.BatchRemove, "missing"), want: scsi.InvalidFieldInCDB},
		{last: wire.BatchOp{Code: wire.BatchCreate, Object: taken}, want: scsi.MiscompareDuringVerify},
		{last: onName(wire.BatchRemove, "twin"), want: scsi.InvalidFieldInList},
		{last: wire.BatchOp{Code: wire.BatchRead, By: wire.ByResult, Result: wire.MaxBatchOps - 1}, want: scsi.InvalidFieldInList},
	} {
		_, e := r.try(batchOf(0, append(ops, c.last)...), 0)
		require.NotNil(t, e)
		assert.Equal(t, c.want, e.Code, e)
		assert.EqualValues(t, wire.MaxBatchOps-1, e.Info, e)
		assert.Equal(t, []string{"old", ""}, r.contents("taken", "file 0"))
		assert.EqualValues(t, 3, r.number(0, wire.PartitionObjects))
	}
	assert.Equal(t, taken, r.batch(ops...)[len(ops)-1].Object)
	assert.Equal(t, []string{"new", "file 0", "file 1021"}, r.contents("taken", "file 0", "file 1021"))
}

func TestBatchReadsPastAnObjectThatIsDamagedOrTooLong(t *testing.T) {
	r := newRig(t)
	r.batch(replacing("a", "first"), replacing("b", "second"), replacing("long", strings.Repeat("x", 2<<20)), replacing("c", "third"))
	r.close()
	r.damaged = true
	files, err := filepath.Glob(filepath.Join(r.dir, "data", "*", "*"))
	require.NoError(t, err)
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(file, bytes.Replace(data, []byte("second"), []byte("Second"), 1), 0o600))
	}
	r.open()

	var got []string
	for _, result := range r.batch(onName(wire.BatchRead, "a"), onName(wire.BatchRead, "b"), onName(wire.BatchRead, "long"), onName(wire.BatchRead, "c")) {
		got = append(got, fmt.Sprintf("%v %d %s", result.Status, result.Length, result.Data))
	}
	assert.Equal(t, []string{"done 5 first", "damaged 6 ", "no room 2097152 ", "done 5 third"}, got)
	r.refused(batchOf(512, onName(wire.BatchRead, "b"), onName(wire.BatchRemove, "b")), scsi.MediumError, scsi.UnrecoveredReadError)
	assert.EqualValues(t, 4, r.number(0, wire.PartitionObjects))
}

func TestBatchRemovesOnAFullDisk(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	r.batch(numbered(wire.MaxBatchOps, func(name string) wire.BatchOp { return replacing(name, strings.Repeat("x", 4096)) })...)
	r.close()
	disk.SetFree(0)
	r.openOn(disk)
	put := batchOf(0, replacing("new", strings.Repeat("y", 1<<20)))
	r.refused(put, scsi.DataProtect, scsi.QuotaError)
	r.batch(numbered(wire.MaxBatchOps, func(name string) wire.BatchOp { return onName(wire.BatchRemove, name) })...)
	assert.Eventually(t, func() bool {
		_, e := r.try(put, 0)
		return e == nil
	}, time.Minute, 5*time.Millisecond)
}

func TestPowerLossKeepsAllOfABatchOrNone(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	names, large := []string{"small", "large", "moved"}, strings.Repeat("-", 100<<10)
	before, after := []string{"old", "old" + large, "old"}, []string{"new", "new" + large, "new" + large}
	r.batch(replacing("small", before[0]), replacing("large", before[1]), replacing("moved", before[2]))
	r.do(on(wire.FlushOSD, 0), 0)
	overwrite, move := onName(wire.BatchWrite, "large"), onName(wire.BatchMove, "moved")
	overwrite.Data, move.Source = []byte("new"), r.put(after[2])
	r.batch(replacing("small", after[0]), overwrite, move)
	var losses []*simdisk.Disk
	rng := rand.New(rand.NewPCG(1, 1))
	for range 40 {
		losses = append(losses, disk.PowerLoss(rng))
	}
	durable := batchOf(0, replacing("other", "x"))
	durable.FUA = true
	r.do(durable, 0)

	r.openOn(disk.PowerLoss(rng))
	assert.True(t, slices.Equal(append(after, "x"), r.contents(append(names, "other")...)))
	kept := 0
	for _, loss := range losses {
		r.openOn(loss)
		if found := r.contents(names...); slices.Equal(found, after) {
			kept++
		} else {
			require.True(t, slices.Equal(found, before), "%.5q", found)
		}
	}
	assert.Less(t, kept, len(losses), "no power loss took the batch")
}

// Names keep changing hands here, so that batches must lock again what they have found.
func TestRacingBatchesSeeEachOtherWhole(t *testing.T) {
	r := newRig(t)
	r.batch(replacing("a", "start"), replacing("b", "start"))
	var clients sync.WaitGroup
	for client := range 4 {
		clients.Go(func() {
			for round := range 100 {
				data := fmt.Sprint(client, round)
				r.batch(onName(wire.BatchRemove, "a"), replacing("a", data), replacing("b", data))
				found := r.contents("a", "b")
				assert.Equal(t, found[0], found[1])
			}
		})
	}
	clients.Wait()
	assert.EqualValues(t, 2, r.number(0, wire.PartitionObjects))
}
