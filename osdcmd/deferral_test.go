package osdcmd_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestAStreakOfCreationsSurvivesAKillAndARollback(t *testing.T) {
	const clients, each = 4, 3000
	r, disk := newSimRig(t, osdcmd.Options{})
	ids := make([][]wire.ID, clients)
	var group sync.WaitGroup
	for i := range ids {
		group.Go(func() {
			for range each {
				ids[i] = append(ids[i], r.create(wire.Create))
			}
		})
	}
	group.Wait()
	killed := disk.Kill()
	// So many rows are undone by a replay of the journal.
	many := make([]wire.Attr, 1500)
	for i := range many {
		many[i] = uintAttr(wire.AttrID{Page: colour.Page, Number: uint32(i + 1)}, 1)
	}
	r.refused(setting(on(wire.SetAttributes, ids[0][0]), append(many, uintAttr(wire.UserLength, 1<<62))...), scsi.DataProtect, scsi.QuotaError)

	for _, reopen := range []func(){func() {}, func() { r.openOn(killed) }} {
		reopen()
		assert.EqualValues(t, clients*each, r.number(0, wire.PartitionObjects))
		for _, some := range ids {
			assert.EqualValues(t, some[each-1], r.number(some[each-1], wire.UserObjectID))
		}
		require.NoError(t, checkStructure(r.device))
	}
}

func TestAStreakOfCreationsEndsAtAQuotaOrAFullDisk(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	createUntilRefused := func(most int) (count int) {
		for ; count < most; count++ {
			if _, refusal := r.try(on(wire.Create, 0), 0); refusal != nil {
				require.Equal(t, scsi.QuotaError, refusal.Code)
				break
			}
		}
		return count
	}
	require.Equal(t, 5, createUntilRefused(5))
	r.do(setting(on(wire.SetAttributes, 0), uintAttr(wire.PartitionMaxObjects, 10)), 0)
	require.Equal(t, 5, createUntilRefused(100))

	r.do(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionMaxObjects}), 0)
	disk.SetFree(0)
	created := createUntilRefused(50_000)
	assert.Less(t, created, 50_000)
	r.openOn(disk.Kill())
	assert.EqualValues(t, 10+created, r.number(0, wire.PartitionObjects))
}

func TestAStreakOfOverwritesSurvivesAKill(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{})
	want := bytes.Repeat([]byte("o"), 1<<20)
	id := r.put(string(want))
	for i := range 500 {
		offset, data := i*7919%(len(want)-9000), strings.Repeat(string(rune('a'+i%26)), 1+i*17)
		r.do(writing(id, uint64(offset), data), 0)
		copy(want[offset:], data)
	}
	killed := disk.Kill()
	modified := r.number(id, wire.UserModified)
	assert.True(t, string(want) == r.content(id))
	r.openOn(killed)
	assert.True(t, string(want) == r.content(id))
	assert.Equal(t, modified, r.number(id, wire.UserModified))
}

func BenchmarkCreate(b *testing.B) {
	r := newRig(b)
	r.damaged = true // the check at the end would take longer than the benchmark
	create := on(wire.Create, 0)
	cdb, _, err := create.Encode()
	require.NoError(b, err)
	for b.Loop() {
		r.device.Execute(b.Context(), &scsi.Command{CDB: cdb})
	}
}

func BenchmarkOverwrite(b *testing.B) {
	r := newRig(b)
	const size, count = 1 << 20, 256
	var commands []*scsi.Command
	id, data := r.put(""), strings.Repeat("x", size)
	out := []byte(data)
	for i := range uint64(count) {
		r.do(writing(id, i*size, data), 0)
		write := writing(id, i*size, data)
		cdb, _, err := write.Encode()
		require.NoError(b, err)
		commands = append(commands, &scsi.Command{CDB: cdb, DataOut: out})
	}
	r.do(on(wire.Flush, id), 0)
	b.SetBytes(size)
	for i := 0; b.Loop(); i++ {
		for at := 0; at < size; at += 4096 {
			out[at] = byte(i / count)
		}
		r.device.Execute(b.Context(), commands[i%count])
	}
}

func TestOverwritesWithFUASurvivePowerLossAndShowDamageAfterAKill(t *testing.T) {
	const size = 1 << 20
	r, disk := newSimRig(t, osdcmd.Options{Sync: true})
	want := bytes.Repeat([]byte("o"), size)
	id, offset := r.put(string(want)), 0
	for i := range 40 {
		offset = i * 20_000
		write := writing(id, uint64(offset), "new")
		write.KeepTimestamps = true // so that the last ones need no sync of the journal
		r.do(write, 0)
		copy(want[offset:], "new")
	}
	lost, killed := disk.PowerLoss(rand.New(rand.NewPCG(1, 0))), disk.Kill()
	r.openOn(lost)
	assert.True(t, string(want) == r.content(id))

	killed.FlipBit("data/0/1", int64(offset), 0)
	r.openOn(killed)
	r.refused(at(wire.Read, id, uint64(offset), 3), scsi.MediumError, scsi.UnrecoveredReadError)
}

func BenchmarkSmallOverwrite(b *testing.B) {
	r := newRig(b)
	const size, count = 4096, 65536
	id := r.put("")
	for i := range uint64(count / 256) {
		r.do(writing(id, i*256*size, strings.Repeat("x", 256*size)), 0)
	}
	write := writing(id, 0, strings.Repeat("y", size))
	cdb, out, err := write.Encode()
	require.NoError(b, err)
	b.ReportAllocs()
	for i := uint64(0); b.Loop(); i++ {
		binary.BigEndian.PutUint64(cdb[wire.FieldAddress:], i*7919%count*size)
		binary.BigEndian.PutUint64(out, i)
		r.device.Execute(b.Context(), &scsi.Command{CDB: cdb, DataOut: out})
	}
}
