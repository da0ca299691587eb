package osdcmd_test

import (
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const snap = part + 0x100

var (
	versioned = wire.Attr{ID: wire.UserVersioned, Value: []byte{1}}
	fewMiB    = strings.Repeat("data", 1<<20)
)

func recordsWrite(fork, first, count, version uint64, data string) wire.RecordOp {
	return wire.RecordOp{Code: wire.WriteRecords, Fork: fork, First: first, Count: count, Version: version, Data: []byte(data)}
}

func (r *rig) removePartition(id wire.ID) {
	request := in(id, on(wire.RemovePartition, 0))
	request.Options = wire.RemoveNonEmpty
	r.do(request, 0)
}

// dataBytes adds up the lengths of the data files.
func (r *rig) dataBytes() (n int64) {
	for _, name := range r.dataFiles() {
		if info, err := os.Stat(name); err == nil { // or else it has just been collected
			n += info.Size()
		}
	}
	return n
}

func (r *rig) awaitDataBytes(want int) {
	r.Helper()
	require.Eventually(r, func() bool { return r.dataBytes() == int64(want) }, time.Minute, 5*time.Millisecond)
}

// reopen gives the collector its chance to remove what it should not.
func (r *rig) reopen() {
	r.close()
	r.open()
}

func TestRecordsBytes(t *testing.T) {
	r := newRig(t)
	r.do(on(wire.Create, 0x10007), 0)
	bare := onRecords(0x10007, 256)
	cdb, _, err := bare.Encode()
	require.NoError(t, err)
	require.Equal(t, unhex(t, "8f83"), cdb[8:10])
	require.Equal(t, unhex(t, "0000000000010000 0000000000010007 0000000000000100"), cdb[16:40])

	// Operation, condition, level and length; object; fork; first; count; version; data.
	reply, e := r.raw(cdb, unhex(t, `0000000000000004
		01 00 00 00 00000006  0000000000000000 0000000000000002 000000000000000a 0000000000000003 0000000000000005 616162626363 0000
		01 03 00 00 00000001  0000000000010007 0000000000000002 000000000000000c 0000000000000001 0000000000000000 7a 00000000000000
		02 02 00 00 00000000  0000000000000000 0000000000000002 0000000000000008 0000000000000000 0000000000000006
		04 00 01 00 00000000  0000000000000000 0000000000000000 0000000000000000 0000000000000000 0000000000000000`), 256)
	require.Nil(t, e)
	// Code, flags and entries; count; version; where it stopped. An entry is first; count; version; length; data.
	assert.Equal(t, unhex(t, `
		01 00 0000 00000000  0000000000000003 0000000000000005 0000000000000000
		01 00 0000 00000000  0000000000000001 0000000000000006 0000000000000000
		02 01 0000 00000001  0000000000000004 0000000000000005 000000000000000c
			000000000000000a 0000000000000002 0000000000000005 0000000000000004 61616262 00000000
		04 00 0000 00000001  0000000000000001 0000000000000006 0000000000000000
			0000000000000002 0000000000000003 0000000000000006 0000000000000005`), reply)

	_, e = r.raw(cdb, unhex(t, `0000000000000002
		03 00 01 00 00000000  0000000000000000 0000000000000000 0000000000000000 0000000000000000 0000000000000000
		05 00 00 00 00000000  0000000000000000 0000000000000002 000000000000000c 0000000000000001 0000000000000006`), 256)
	require.NotNil(t, e)
	assert.EqualValues(t, 0xE, e.Key)
	assert.EqualValues(t, 0x1D00, e.Code)
	assert.EqualValues(t, 1, e.Info)
	assert.EqualValues(t, 5, r.number(0x10007, wire.UserUsed), "the reset was undone")
}

func TestSnapshotSharesItsFilesUntilTheLastUserGoes(t *testing.T) {
	for name, order := range map[string][2]wire.ID{"source first": {part, snap}, "snapshot first": {snap, part}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			id := r.put(fewMiB)
			r.do(on(wire.CreateSnapshot, snap), 0)
			r.do(writing(id, 0, "D"), 0)
			assert.EqualValues(t, len(fewMiB)+1, r.dataBytes())
			assert.EqualValues(t, len(fewMiB)+1, wire.Uint(r.getting(in(0, on(wire.GetAttributes, 0)), wire.RootUsed)))

			r.removePartition(order[0])
			r.reopen()
			want := map[wire.ID]string{part: "D", snap: "d"}[order[1]] + fewMiB[1:]
			assert.True(t, want == string(r.do(in(order[1], at(wire.Read, id, 0, uint64(len(want)))), len(want))))
			r.removePartition(order[1])
			r.awaitDataBytes(0)
		})
	}
}

func TestFilesGoWithTrimmedVersionsAndResetRecords(t *testing.T) {
	for name, c := range map[string]struct{ fill, drop wire.Request }{
		"versions": {writing(part, 0, fewMiB), at(wire.TrimVersions, part, 2, 0)},
		"records": {
			onRecords(part, 0, recordsWrite(0, 0, 4, 1, fewMiB)),
			onRecords(part, 0, wire.RecordOp{Code: wire.ResetRecords}),
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.do(setting(on(wire.Create, part), versioned), 0)
			r.do(c.fill, 0)
			r.do(setting(on(wire.SetAttributes, part), uintAttr(wire.UserLength, 0)), 0)
			r.do(on(wire.CreateClone, snap), 0)
			r.do(c.drop, 0)
			r.reopen()
			assert.EqualValues(t, len(fewMiB), r.dataBytes(), "the clone still has them")
			r.do(in(snap, c.drop), 0)
			r.awaitDataBytes(0)
		})
	}
}

// Each writer stores its count in two objects in turn, so at no time is the second ahead or more than one behind.
func TestSnapshotUnderWritersIsOnePointInTime(t *testing.T) {
	const size = 64 << 10
	r := newRig(t)
	filled := func(n uint64) string { return strings.Repeat(string(wire.UintValue(n, 8)), size/8) }
	var pairs [][2]wire.ID
	var writers sync.WaitGroup
	var stop atomic.Bool
	var rounds atomic.Int64
	defer writers.Wait()
	defer stop.Store(true)
	for _, mode := range [][]wire.Attr{nil, nil, {versioned, uintAttr(wire.UserKeptVersions, 2)}} {
		pair := [2]wire.ID{r.put(filled(0)), r.create(wire.Create, mode...)}
		r.do(writing(pair[1], 0, filled(0)), 0)
		pairs = append(pairs, pair)
		writers.Go(func() {
			for n := uint64(1); !stop.Load(); n++ {
				for _, id := range pair {
					_, err := execute(r.device, writing(id, 0, filled(n)), nil)
					assert.NoError(t, err)
				}
				rounds.Add(1)
			}
		})
	}
	for range 10 {
		await := func() {
			target := rounds.Load() + 10
			require.Eventually(t, func() bool { return rounds.Load() > target }, time.Minute, time.Millisecond)
		}
		await()
		r.do(on(wire.CreateSnapshot, snap), 0)
		for _, pair := range pairs {
			var counts [2]uint64
			for i, id := range pair {
				data := r.do(in(snap, at(wire.Read, id, 0, size)), size)
				counts[i] = wire.Uint(data[:8])
				require.True(t, string(data) == filled(counts[i]), "a write is torn")
				await() // so that a later write would show in the second
			}
			require.LessOrEqual(t, counts[0]-counts[1], uint64(1), counts)
		}
		r.removePartition(snap)
	}
}

func TestWritingOverSharedBytesNeedsRoomOnTheDevice(t *testing.T) {
	r := newRig(t)
	r.do(at(wire.FormatOSD, 0, 0, 10), 0)
	r.do(on(wire.CreatePartition, 0), 0)
	id := r.put("precious")
	r.do(on(wire.CreateSnapshot, snap), 0)
	r.refused(writing(id, 0, "PRE"), scsi.DataProtect, scsi.QuotaError)
	r.do(writing(id, 0, "PR"), 0)
	r.refused(in(snap, writing(id, 0, "")), scsi.DataProtect, scsi.WriteProtected)
	assert.Equal(t, "PRecious", r.content(id))
}

// The two collections have had as many changes, and have different members.
func TestListOfACollectionNoticesARefresh(t *testing.T) {
	r := newRig(t)
	ids := []wire.ID{r.put("a"), r.put("b"), r.put("c")}
	collection := r.collect(ids...)
	r.do(on(wire.CreateClone, snap), 0)
	r.do(on(wire.Remove, ids[1]), 0)
	r.do(in(snap, on(wire.Remove, ids[2])), 0)
	list := in(snap, at(wire.ListCollection, collection, 0, 32))
	first, err := wire.ParseListing(r.do(list, 32))
	require.NoError(t, err)
	r.do(in(snap, on(wire.RefreshSnapshot, 0)), 0)
	list.Address, list.ListID = uint64(first.Next), first.ListID
	second, err := wire.ParseListing(r.do(list, 32))
	require.NoError(t, err)
	assert.True(t, second.Changed)
}

// doThenLosePower runs a command, and takes a few crashes for judging.
func (r *rig) doThenLosePower(request wire.Request, crashes *crashRun, disk *simdisk.Disk) {
	r.do(request, 0)
	after, err := takeDump(r.device)
	require.NoError(r, err)
	s := step{good: true, after: after}
	s.Request = request
	crashes.history, crashes.acknowledged = append(crashes.history, s), len(crashes.history)
	for range 5 {
		crashes.take(disk, false, "between commands")
	}
}

// Random commands seldom write several times in a row without a sync.
func TestPowerLossTearsNoVersionOrRecord(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	shared, id := r.put(strings.Repeat("s", 9000)), r.create(wire.Create, versioned)
	r.do(on(wire.CreateSnapshot, snap), 0)
	crashes := newCrashRun(t, 1)
	crashes.device = r.device
	r.do(on(wire.FlushOSD, 0), 0)
	require.NoError(t, crashes.restartHistory())
	for i, letter := range []string{"a", "b", "c"} {
		data := strings.Repeat(letter, 3000)
		scatter := writing(id, 0, data)
		scatter.Scatter = []wire.Range{{Offset: 9000, Length: 1000}, {Offset: 10, Length: 2000}}
		for _, request := range []wire.Request{scatter, onRecords(shared, 0, recordsWrite(0, uint64(i), 2, 1, data)), writing(shared, uint64(3000*i), data)} {
			r.doThenLosePower(request, crashes, disk)
		}
	}
	require.NoError(t, crashes.judgeCrashes())
}

func TestCheckFindsFaultsOfHistory(t *testing.T) {
	for _, c := range []struct {
		sql, want string
		mended    bool
	}{
		{"UPDATE records SET first = first - 1 WHERE version = 2", "two runs of its records overlap in fork 7", false},
		{"DELETE FROM versions WHERE version = 1", "it has 2 versions, which are not all those up to its newest", false},
		{"DELETE FROM versions WHERE version = 2", "it has 2 versions, which are not all those up to its newest", false},
		{"DELETE FROM versions", "it has 0 versions, which are not all those up to its newest", false},
		{"DELETE FROM versions WHERE version < 2", "it has history for version 2, which follows none that it keeps", false},
		{"UPDATE attrs SET value = x'0000000000099999' WHERE page = 0x50000002 AND number = 2", "partition 0x10100: its source is no partition", true},
		{"UPDATE objects SET used = 8 WHERE kind = 128", "its used capacity is recorded as 8 and is really 15", true},
		{"UPDATE device SET shared = 3", "its shared bytes are recorded as 3 and are really 15", true},
		{"UPDATE records SET at = at + 100", "the database does not say where it is", false},
		{"UPDATE history SET at = at + 100", "the database does not say where it is", false},
	} {
		t.Run(c.sql, func(t *testing.T) {
			r := newRig(t)
			id := r.create(wire.Create, versioned)
			r.do(writing(id, 0, "precious"), 0)
			r.do(writing(id, 0, "PRE"), 0)
			r.do(onRecords(id, 0, recordsWrite(7, 0, 2, 1, "ab"), recordsWrite(7, 2, 2, 2, "cd")), 0)
			r.do(on(wire.CreateSnapshot, snap), 0)
			r.close()
			require.Empty(t, r.check(false))
			r.runSQL(c.sql)
			assert.Contains(t, r.check(true), c.want)
			if left := r.check(false); c.mended {
				assert.Empty(t, left)
			} else {
				assert.Contains(t, left, c.want)
			}
		})
	}
}
