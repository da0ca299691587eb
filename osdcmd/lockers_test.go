package osdcmd_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// as returns the rig as another CHAP user has it.
func (r *rig) as(user string) *rig {
	other := *r
	other.user = user
	return &other
}

func in(partition wire.ID, request wire.Request) wire.Request {
	request.Partition = partition
	return request
}

func owners(users string) wire.Request {
	return setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionUsers, Value: []byte(users)})
}

func finding(partition wire.ID, kind wire.Kind, name, inMap string, options wire.Options) wire.Request {
	request := wire.Request{CDB: wire.CDB{Partition: partition, Options: options}}
	request.SetFind(kind, name, inMap)
	return request
}

func (r *rig) found(request wire.Request) wire.Found {
	found, err := wire.ParseFound(r.do(request, wire.FoundLen))
	require.NoError(r, err)
	return found
}

func newAdministeredRig(t *testing.T) *rig {
	r := newRig(t)
	r.close()
	r.options.Administrators, r.damaged = []string{"root"}, true
	r.open()
	t.Cleanup(func() {
		r.close()
		assert.Empty(t, r.check(false))
	})
	return r
}

// Each command must answer a stranger exactly as it does once the locker is really gone.
func TestLockerDoesNotExistForStrangers(t *testing.T) {
	const open, snapshot, clone = part + 0x10, part + 0x20, part + 0x30
	r := newAdministeredRig(t)
	alice, stranger := r.as("alice"), r.as("mallory")
	id := alice.put("secret")
	collection := alice.collect(id)
	records := func(ops ...wire.RecordOp) wire.Request {
		request := at(wire.Records, id, 0, 512)
		request.Records = ops
		return request
	}
	alice.do(setting(records(wire.RecordOp{Code: wire.WriteRecords, Count: 1, Data: []byte("x")}), uintAttr(colour, 7)), 512)
	alice.do(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionName, Value: []byte("vault")}), 0)
	alice.do(on(wire.CreateSnapshot, snapshot), 0)
	stranger.do(in(open, on(wire.CreatePartition, 0)), 0)
	stranger.do(in(open, on(wire.CreateClone, clone)), 0)
	stranger.do(in(open, on(wire.Create, id)), 0)
	alice.do(owners("bob alice"), 0)
	r.close()
	r.open()
	alice, stranger = r.as("alice"), r.as("mallory")
	assert.Equal(t, "secret", r.as("bob").content(id))

	getColour, count, copying, probe := on(wire.GetAttributes, id), in(0, on(wire.GetAttributes, 0)), in(open, on(wire.CopyUserObjects, 0)), in(0, records())
	getColour.Get, count.Get, count.Retrieved.Length = []wire.AttrID{colour}, []wire.AttrID{wire.RootPartitions}, 512
	copying.Sources = []wire.CopySource{{Partition: part, Object: id}}
	probe.Object, probe.Records = 0, []wire.RecordOp{{Code: wire.ProbeRecords, Level: wire.OfPartitions}}
	query := at(wire.Query, collection, 0, 512)
	query.Query = &wire.QueryList{}
	fromLocker := wire.Active{Function: 7, Inputs: []wire.Input{{Partition: part, ID: id}}}
	requests := []wire.Request{
		getColour, count, copying, probe, query, records(wire.RecordOp{Code: wire.ReadRecords}), writing(id, 0, "x"), owners(""),
		in(snapshot, at(wire.Read, id, 0, 6)), in(0, at(wire.List, 0, 0, 512)), in(0, at(wire.List, 0, 0, 32)), in(0, at(wire.List, 0, uint64(part+1), 24)),
		in(open, extended(wire.Read, wire.DiskToNetwork, 0, fromLocker)), in(open, extended(wire.Write, wire.DiskToDisk, id, fromLocker)),
		batchOf(512, wire.BatchOp{Code: wire.BatchRead, Object: id}), batchOf(0, wire.BatchOp{Code: wire.BatchCreate, Data: []byte("x")}),
		finding(0, wire.Partition, "vault", "", 0), finding(part, wire.UserObject, "x", "", wire.CreateIfMissing),
	}
	for _, action := range []wire.Action{
		wire.Read, wire.Remove, wire.ReadMap, wire.Locate, wire.Flush, wire.List, wire.ListCollection, wire.RemovePartition, wire.CreateClone,
		wire.CreateSnapshot, wire.FlushPartition, wire.ObjectStructureCheck, wire.GetMemberAttributes, wire.RefreshSnapshot, wire.ListVersions,
	} {
		requests = append(requests, at(action, id, 0, 512))
	}
	answers := func() (all []string) {
		for _, request := range requests {
			data, e := stranger.try(request, 512)
			if e != nil {
				data = e.Sense().Bytes()
			} else if request.Action == wire.List {
				clear(data[16:20]) // the list identifier
			}
			all = append(all, request.Action.String()+string(data))
		}
		return all
	}
	hidden := answers()
	for _, partition := range []wire.ID{snapshot, part} {
		remove := in(partition, on(wire.RemovePartition, 0))
		remove.Options = wire.RemoveNonEmpty
		alice.do(remove, 0)
	}
	assert.Equal(t, answers(), hidden)
}

func TestOwnersAndAdministrators(t *testing.T) {
	r := newAdministeredRig(t)
	alice := r.as("alice")
	r.refused(owners("alice"), scsi.IllegalRequest, scsi.InvalidFieldInList)
	alice.refused(owners("bob"), scsi.IllegalRequest, scsi.InvalidFieldInList)
	alice.do(on(wire.CreateSnapshot, part+1), 0)
	alice.do(on(wire.CreateClone, part+2), 0)
	alice.do(owners("alice"), 0)
	alice.do(in(part+1, on(wire.RestorePartition, 0)), 0)
	assert.Equal(t, "alice", string(alice.getting(on(wire.GetAttributes, 0), wire.PartitionUsers)), "a restore does not reopen it")
	r.refused(in(part+2, on(wire.RefreshSnapshot, 0)), scsi.IllegalRequest, scsi.InvalidFieldInCDB)

	rename := setting(in(0, on(wire.SetAttributes, 0)), wire.Attr{ID: wire.RootName, Value: []byte("mine")})
	for _, request := range []wire.Request{rename, in(0, on(wire.ObjectStructureCheck, 0)), on(wire.FormatOSD, 0)} {
		alice.refused(request, scsi.IllegalRequest, scsi.AccessDenied)
		r.as("root").do(request, 0)
	}
	alice.do(rename, 0)
}

func TestTunnelKnowsTheUser(t *testing.T) {
	r := newAdministeredRig(t)
	r.as("alice").do(owners("alice"), 0)
	request := on(wire.Create, 0)
	cdb, _, err := request.Encode()
	require.NoError(t, err)
	for user, want := range map[string]scsi.Status{"alice": scsi.Good, "mallory": scsi.CheckCondition} {
		nexus := scsi.NewTarget(r.device, nil).Connect(scsi.Initiator{User: user})
		nexus.Execute(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
		submit := scsi.Submit(1, &scsi.Command{CDB: cdb})
		submit.User = "alice"
		assert.Equal(t, want, nexus.Execute(t.Context(), submit).Status, user)
		require.NoError(t, nexus.Close())
	}
}

func TestRacingClientsFindTheSameOne(t *testing.T) {
	r := newRig(t)
	seen := map[wire.Found]bool{}
	for _, request := range []wire.Request{
		finding(0, wire.Partition, "x", "", 0), finding(part, wire.UserObject, "x", "", 0),
		finding(part, wire.Collection, "x", "", 0), finding(part, wire.Collection, "x", "map", 0),
	} {
		assert.Zero(t, r.found(request))
		request.Options = wire.CreateIfMissing
		var racers sync.WaitGroup
		var mu sync.Mutex
		counts := map[wire.Found]int{}
		for range 16 {
			racers.Go(func() {
				found := r.found(request)
				mu.Lock()
				defer mu.Unlock()
				counts[found]++
			})
		}
		racers.Wait()
		request.Options = 0
		id := r.found(request).ID
		assert.Equal(t, map[wire.Found]int{{ID: id, Created: true}: 1, {ID: id}: 15}, counts)
		seen[wire.Found{ID: id, Created: request.Partition == 0}] = true
	}
	assert.Len(t, seen, 4)
	assert.Equal(t, unhex(t, "0000000000010000 00 00000000000000"), r.do(finding(part, wire.UserObject, "x", "", 0), 16))
}

func TestReservationsMustFit(t *testing.T) {
	r := newRig(t)
	r.do(in(part+1, on(wire.CreatePartition, 0)), 0)
	share := func(percent byte) wire.Request {
		return setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionShare, Value: []byte{percent}})
	}
	// At the default rate the whole device moves 500 MiB a second.
	within := func(bytes uint64, wait time.Duration) wire.Request {
		value := wire.DeadlineValue(bytes, uint64(time.Now().Add(wait).UnixMilli()))
		return in(part+1, setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionDeadline, Value: value}))
	}
	r.refused(share(101), scsi.IllegalRequest, scsi.InsufficientResources)
	r.do(share(90), 0)
	r.do(share(60), 0)
	r.refused(within(1, -time.Second), scsi.IllegalRequest, scsi.InvalidFieldInList)
	r.refused(within(250*3600<<20, time.Hour), scsi.IllegalRequest, scsi.InsufficientResources)
	assert.Equal(t, []byte{20}, r.getting(within(98*3600<<20, time.Hour), wire.PartitionShare))
	r.close()
	r.open()
	_, e := r.try(share(81), 0)
	assert.ErrorContains(t, e, "80% is free")
	r.do(in(part+1, on(wire.RemovePartition, 0)), 0)
	r.do(share(100), 0)
}
