package osdcmd_test

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

const (
	original, duplicate = wire.FirstID + 0x50, wire.FirstID + 0x51
	secondPartition     = part + 0x200
)

// makeOriginal creates an object with 4 bytes of data and 9 in records, of which one run has been cut in two.
func (r *rig) makeOriginal(attrs ...wire.Attr) {
	r.do(setting(on(wire.Create, original), attrs...), 0)
	r.do(writing(original, 0, "data"), 0)
	r.do(onRecords(original, 0,
		recordsWrite(0, 10, 3, 5, "aabbcc"), recordsWrite(0, 11, 1, 9, "z"), recordsWrite(0, 100, 1<<62, 7, ""),
		recordsWrite(math.MaxUint64, math.MaxUint64, 1, math.MaxUint64, "last")), 0)
}

// recordsOf returns the runs of an object's first and last fork.
func (r *rig) recordsOf(partition, id wire.ID) []wire.RecordEntry {
	r.Helper()
	const room = 16 << 20
	request := onRecords(id, room, wire.RecordOp{Code: wire.ReadRecords}, wire.RecordOp{Code: wire.ReadRecords, Fork: math.MaxUint64})
	results, err := wire.ParseRecordResults(r.do(in(partition, request), room), 2)
	require.NoError(r, err)
	require.False(r, results[0].Cut || results[1].Cut)
	return append(results[0].Entries, results[1].Entries...)
}

func TestWholeCopyBringsRecords(t *testing.T) {
	for name, c := range map[string]struct {
		to    wire.ID
		attrs []wire.Attr
	}{
		"within a partition":    {to: part},
		"to another partition":  {to: secondPartition},
		"to a versioned object": {to: part, attrs: []wire.Attr{versioned}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.do(in(secondPartition, on(wire.CreatePartition, 0)), 0)
			r.makeOriginal()
			want := r.recordsOf(part, original)
			require.Len(t, want, 5)

			request := in(c.to, setting(copying(wire.CopyUserObjects, duplicate, original), c.attrs...))
			assert.EqualValues(t, 4+9, wire.Uint(r.getting(request, wire.UserUsed)))
			assert.Equal(t, want, r.recordsOf(c.to, duplicate))

			r.do(in(c.to, onRecords(duplicate, 0, recordsWrite(1, 0, 1, 1, "its own"))), 0)
			r.do(on(wire.Remove, original), 0)
			r.reopen()
			assert.Equal(t, want, r.recordsOf(c.to, duplicate))
			assert.EqualValues(t, 4+9+7, wire.Uint(r.getting(in(c.to, on(wire.GetAttributes, 0)), wire.PartitionUsed)))
		})
	}
}

func TestCopyOfManyAndLargeRecords(t *testing.T) {
	r := newRig(t)
	r.do(on(wire.Create, original), 0)
	ops := []wire.RecordOp{recordsWrite(0, 0, 1, 1, "odd"), recordsWrite(0, 1, 4, 2, fewMiB)}
	for i := range uint64(2500) {
		ops = append(ops, recordsWrite(math.MaxUint64, 2*i, 1, i+1, strings.Repeat(string(rune('a'+i%26)), int(i%7))))
	}
	r.do(onRecords(original, 0, ops...), 0)
	want := r.recordsOf(part, original)
	require.Len(t, want, len(ops))

	r.do(copying(wire.CopyUserObjects, duplicate, original), 0)
	r.do(on(wire.Remove, original), 0)
	r.reopen()
	assert.True(t, assert.ObjectsAreEqual(want, r.recordsOf(part, duplicate)), "the records differ")
	r.do(on(wire.Remove, duplicate), 0)
	r.awaitDataBytes(0)
}

func TestRangesAndJoinsBringNoRecords(t *testing.T) {
	ranged := copying(wire.CopyUserObjects, duplicate, original)
	ranged.Sources[0].Ranges = []wire.CopyRange{{Length: 4}}
	for content, request := range map[string]wire.Request{"data": ranged, "datadata": copying(wire.CopyUserObjects, duplicate, original, original)} {
		r := newRig(t)
		r.makeOriginal()
		r.do(request, 0)
		assert.Equal(t, content, r.content(duplicate))
		assert.Empty(t, r.recordsOf(part, duplicate))
	}
}

func TestCopiedRecordsNeedRoom(t *testing.T) {
	r := newRig(t)
	r.makeOriginal()
	allow := func(bytes uint64) {
		r.do(setting(on(wire.SetAttributes, 0), uintAttr(wire.PartitionMaxUsed, bytes)), 0)
	}
	allow(2*13 - 1)
	_, e := r.try(copying(wire.CopyUserObjects, duplicate, original), 0)
	require.NotNil(t, e)
	assert.Contains(t, e.Error(), "quota")
	assert.EqualValues(t, 13, r.number(0, wire.PartitionUsed))
	allow(2 * 13)
	r.do(copying(wire.CopyUserObjects, duplicate, original), 0)
	assert.EqualValues(t, 2*13, r.number(0, wire.PartitionUsed))
}

func TestCopiedRecordsNeedACapabilityWithoutBounds(t *testing.T) {
	r, _ := newFurnishedRig(t)
	write := onRecords(plainObject, 0, recordsWrite(0, 0, 1, 1, "private"))
	require.Nil(t, r.send(write, leastFor(write, 0)...))
	request := copying(wire.CopyUserObjects, 0, plainObject)
	within := func(length uint64) *wire.Error {
		capabilities := leastFor(request, 0)
		capabilities[len(capabilities)-1].Range = wire.Range{Length: length}
		return r.send(request, capabilities...)
	}
	r.changesNothing(func() { r.pointsTo(129, within(1000)) })
	assert.Nil(t, within(wire.NoEnd))
}

func TestSnapshotsAndVersionsKeepRecords(t *testing.T) {
	r := newRig(t)
	r.makeOriginal(versioned)
	want := r.recordsOf(part, original)
	other := r.put("other")
	r.do(onRecords(other, 0, recordsWrite(0, 1, 1, 1, "not these")), 0)
	for _, request := range []wire.Request{
		copying(wire.CopyToVersion, original, other), at(wire.RollBack, original, 1, 0), at(wire.TrimVersions, original, 3, 0),
	} {
		r.do(request, 0)
		assert.Equal(t, want, r.recordsOf(part, original), "after %v", request.Action)
	}

	r.do(on(wire.CreateSnapshot, snap), 0)
	r.do(on(wire.CreateClone, secondPartition), 0)
	r.do(onRecords(original, 0, wire.RecordOp{Code: wire.ResetRecords, Level: wire.OfForks}), 0)
	assert.Equal(t, want, r.recordsOf(snap, original))
	assert.Equal(t, want, r.recordsOf(secondPartition, original))

	outOfSnapshot := copying(wire.CopyUserObjects, duplicate, original)
	outOfSnapshot.Sources[0].Partition = snap
	r.do(outOfSnapshot, 0)
	assert.Equal(t, want, r.recordsOf(part, duplicate))

	r.do(in(snap, on(wire.RestorePartition, 0)), 0)
	r.do(in(secondPartition, on(wire.RefreshSnapshot, 0)), 0)
	assert.Equal(t, want, r.recordsOf(part, original))
	assert.Equal(t, want, r.recordsOf(secondPartition, original))
}

func TestPowerLossLeavesACopyAllItsRecords(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	r.makeOriginal()
	crashes := newCrashRun(t, 1)
	crashes.device = r.device
	r.do(on(wire.FlushOSD, 0), 0)
	require.NoError(t, crashes.restartHistory())
	for _, request := range []wire.Request{copying(wire.CopyUserObjects, duplicate, original), on(wire.Remove, original)} {
		r.doThenLosePower(request, crashes, disk)
	}
	require.NoError(t, crashes.judgeCrashes())
}
