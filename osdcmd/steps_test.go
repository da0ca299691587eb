package osdcmd_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// crowdSize is enough members for every long command to take several steps.
const crowdSize = 2400

const crowdCopy = part + 9

var firstPointer = wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}

// crowdedRig has a collection of many objects whose colour is 1, the first of them with data.
type crowdedRig struct {
	*rig
	disk              *simdisk.Disk
	collection, first wire.ID
}

func newCrowdedRig(t *testing.T) *crowdedRig {
	r, disk := newSimRig(t, osdcmd.Options{})
	c := &crowdedRig{rig: r, disk: disk, collection: r.create(wire.CreateCollection)}
	c.first = r.createMany(crowdSize, uintAttr(colour, 1), uintAttr(firstPointer, uint64(c.collection)))
	r.do(writing(c.first, 0, "data"), 0)
	r.do(on(wire.FlushOSD, 0), 0)
	return c
}

func (r *rig) countOfColour(n uint64) uint64 {
	value := wire.UintValue(n, 8)
	return r.countMatches(wire.Criterion{ID: colour, Min: value, Max: value})
}

func (r *rig) deviceNumber(id wire.AttrID) uint64 {
	return wire.Uint(r.getting(in(0, on(wire.GetAttributes, 0)), id))
}

// crashesDuring runs a command, and returns about ten disks as kills and power losses during it would leave them.
func (c *crowdedRig) crashesDuring(request wire.Request) (crashes []*simdisk.Disk) {
	var mu sync.Mutex
	rng := rand.New(rand.NewPCG(1, 0))
	c.disk.SetHook(func(op simdisk.Op, name string) error {
		mu.Lock()
		defer mu.Unlock()
		if op == simdisk.Write && name == "attrs.journal" {
			crashes = append(crashes, c.disk.Kill(), c.disk.PowerLoss(rng))
		}
		return nil
	})
	c.do(request, 0)
	c.disk.SetHook(nil)
	mu.Lock()
	defer mu.Unlock()
	rng.Shuffle(len(crashes), func(i, j int) { crashes[i], crashes[j] = crashes[j], crashes[i] })
	return append(crashes[:min(10, len(crashes)):min(10, len(crashes))], c.disk.Kill())
}

func TestLongCommandsAreAllOrNothingAcrossCrashes(t *testing.T) {
	ofColour := func(c *crowdedRig) uint64 { return c.countOfColour(1) }
	partitions := func(c *crowdedRig) uint64 { return c.deviceNumber(wire.RootPartitions) }
	removal := on(wire.RemovePartition, 0)
	removal.Options = wire.RemoveNonEmpty
	for name, test := range map[string]struct {
		command       func(*crowdedRig) wire.Request
		observe       func(*crowdedRig) uint64
		before, after uint64
	}{
		"set": {
			command: func(c *crowdedRig) wire.Request {
				return setting(on(wire.SetMemberAttributes, c.collection), uintAttr(colour, 2))
			},
			observe: ofColour, before: crowdSize,
		},
		"set a pointer": {
			command: func(c *crowdedRig) wire.Request {
				return setting(on(wire.SetMemberAttributes, c.collection), wire.Attr{ID: firstPointer}, uintAttr(colour, 2))
			},
			observe: ofColour, before: crowdSize,
		},
		"remove members": {
			command: func(c *crowdedRig) wire.Request { return on(wire.RemoveMemberObjects, c.collection) },
			observe: ofColour, before: crowdSize,
		},
		"snapshot": {
			command: func(*crowdedRig) wire.Request { return on(wire.CreateSnapshot, crowdCopy) },
			observe: partitions, before: 1, after: 2,
		},
		"restore": {
			command: func(c *crowdedRig) wire.Request {
				c.do(on(wire.CreateSnapshot, crowdCopy), 0)
				c.do(setting(on(wire.SetMemberAttributes, c.collection), uintAttr(colour, 2)), 0)
				c.do(on(wire.FlushOSD, 0), 0)
				return in(crowdCopy, on(wire.RestorePartition, 0))
			},
			observe: ofColour, after: crowdSize,
		},
		"remove the partition": {
			command: func(*crowdedRig) wire.Request { return removal },
			observe: partitions, before: 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrowdedRig(t)
			var found uint64
			for _, disk := range c.crashesDuring(test.command(c)) {
				c.openOn(disk)
				found = test.observe(c)
				require.Contains(t, []uint64{test.before, test.after}, found)
				require.NoError(t, checkStructure(c.device))
			}
			assert.Equal(t, test.after, found)
		})
	}
}

// betweenSteps is a context that runs a function whenever a command looks whether it has been aborted.
type betweenSteps struct {
	context.Context
	do func() error
}

func (b betweenSteps) Err() error { return b.do() }

func (r *rig) doIn(ctx context.Context, request wire.Request) scsi.Status {
	cdb, out, err := request.Encode()
	require.NoError(r, err)
	return r.device.Execute(ctx, &scsi.Command{CDB: cdb, DataOut: out}).Status
}

func TestASnapshotLetsReadersAndOtherPartitionsGoOnAndHoldsWriters(t *testing.T) {
	c := newCrowdedRig(t)
	c.do(in(part+1, on(wire.CreatePartition, 0)), 0)
	var writer sync.WaitGroup
	var steps int
	status := c.doIn(betweenSteps{t.Context(), func() error {
		steps++
		if steps == 3 {
			writer.Go(func() { c.doIn(t.Context(), setting(writing(c.first, 0, "late"), uintAttr(colour, 2))) })
		}
		c.do(in(part+1, on(wire.Create, 0)), 0)
		assert.Equal(t, "data", c.content(c.first))
		return nil
	}}, on(wire.CreateSnapshot, crowdCopy))
	writer.Wait()
	require.Equal(t, scsi.Good, status)
	assert.Greater(t, steps, 10)
	assert.Equal(t, "late", c.content(c.first))
	assert.Equal(t, "data", string(c.do(in(crowdCopy, at(wire.Read, c.first, 0, 4)), 4)))
}

func TestAnAbortedSnapshotLeavesNothing(t *testing.T) {
	c := newCrowdedRig(t)
	steps := 0
	status := c.doIn(betweenSteps{t.Context(), func() error {
		steps++
		if steps > 5 {
			return context.Canceled
		}
		return nil
	}}, on(wire.CreateSnapshot, crowdCopy))
	require.Equal(t, scsi.TaskAborted, status)
	assert.EqualValues(t, 1, c.deviceNumber(wire.RootPartitions))
	c.do(on(wire.RemoveMemberObjects, c.collection), 0)
	assert.Eventually(t, func() bool { return c.deviceNumber(wire.RootUsed) == 0 }, time.Minute, time.Millisecond)
}

func TestARemovedPartitionIsGoneAtOnceAndItsSpaceFollows(t *testing.T) {
	c := newCrowdedRig(t)
	c.do(on(wire.CreateSnapshot, crowdCopy), 0)
	removal := on(wire.RemovePartition, 0)
	removal.Options = wire.RemoveNonEmpty
	c.do(removal, 0)
	c.do(on(wire.CreatePartition, 0), 0)
	assert.Zero(t, c.countOfColour(1))
	c.refused(at(wire.Read, c.first, 0, 4), scsi.IllegalRequest, scsi.InvalidFieldInCDB)
	assert.Equal(t, "data", string(c.do(in(crowdCopy, at(wire.Read, c.first, 0, 4)), 4)))
	c.do(in(crowdCopy, removal), 0)
	assert.Eventually(t, func() bool { return c.deviceNumber(wire.RootUsed) == 0 }, time.Minute, time.Millisecond)
}

func TestAQuotaRefusesALongMemberCommandWhole(t *testing.T) {
	c := newCrowdedRig(t)
	used := c.number(0, wire.PartitionUsed)
	c.do(setting(on(wire.SetAttributes, 0), uintAttr(wire.PartitionMaxUsed, used+crowdSize)), 0)
	growBy := func(n int) wire.Request {
		return setting(on(wire.SetMemberAttributes, c.collection), wire.Attr{ID: colour, Value: make([]byte, 8+n)})
	}
	c.refused(growBy(2), scsi.DataProtect, scsi.QuotaError)
	assert.EqualValues(t, crowdSize, c.countOfColour(1))
	c.do(growBy(1), 0)
	assert.Equal(t, used+crowdSize, c.number(0, wire.PartitionUsed))
}

func TestALongRemovalAnswersItsGetList(t *testing.T) {
	c := newCrowdedRig(t)
	removal := on(wire.RemoveMemberObjects, c.collection)
	removal.Get = []wire.AttrID{colour}
	inLen := removal.RetrieveAfter(0, 1<<20)
	_, refusal := c.try(removal, 100)
	require.NotNil(t, refusal, "the list does not fit")
	assert.EqualValues(t, crowdSize, c.countOfColour(1))

	list, err := wire.ParseRetrieved(c.do(removal, inLen))
	require.NoError(t, err)
	require.Len(t, list.Objects, crowdSize)
	assert.Equal(t, uintAttr(colour, 1), list.Objects[crowdSize-1].Attrs[0])
	assert.Zero(t, c.countOfColour(1))
}

func TestAStoppedMemberCommandHidesItsPartitionUntilItCanFinish(t *testing.T) {
	c := newCrowdedRig(t)
	var writes atomic.Int32
	c.disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Write && name == "attrs.journal" && writes.Add(1) == 3 {
			return syscall.EIO
		}
		return nil
	})
	c.refused(setting(on(wire.SetMemberAttributes, c.collection), uintAttr(colour, 2)), scsi.MediumError, scsi.WriteError)
	get := on(wire.GetAttributes, c.first)
	get.Get = []wire.AttrID{colour}
	inLen := get.RetrieveAfter(0, 64)
	_, refusal := c.try(get, inLen)
	require.NotNil(t, refusal)
	assert.Equal(t, scsi.NotReady, refusal.Key)
	require.Eventually(t, func() bool { _, refusal := c.try(get, inLen); return refusal == nil }, time.Minute, time.Millisecond)
	assert.EqualValues(t, crowdSize, c.countOfColour(2))
}
