package osdcmd_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestMalformedCapabilities(t *testing.T) {
	h := newHandSigner(t)
	id, secret := h.put("x"), h.setWorkingKey()
	for _, c := range []struct {
		at      int
		value   byte
		pointer wire.Field
	}{
		{at: 0, value: 1, pointer: 80},
		{at: 1, value: 0x62, pointer: 81},
		{at: 1, value: 0x73, pointer: 81},
		{at: 2, value: 4, pointer: 82},
		{at: 55, value: 0, pointer: 80},
		{at: 55, value: 0x30, pointer: 80},
	} {
		cdb, _ := h.encode(on(wire.Remove, id))
		capability, _ := h.capability(secret, id, 0xFF)
		capability[c.at] = c.value
		h.start(cdb, capability, h.mac(secret, capability, h.system[:]), 0xFFFFFFFF, 0xFFFFFFFF)
		h.pointsTo(c.pointer, h.senseOf(h.execute(&scsi.Command{CDB: cdb})), c)
	}

	cdb, _ := h.encode(on(wire.Remove, id))
	copy(cdb[80:], slices.Repeat([]byte{0xF0}, 236-80))
	assert.Nil(t, h.senseOf(h.execute(&scsi.Command{CDB: cdb})), "a NOSEC capability is not examined")
}

func TestStrangersLearnNothingOfObjects(t *testing.T) {
	r, _ := newFurnishedRig(t)
	r.secure(part, wire.CapKey)
	for _, id := range []wire.ID{plainObject, linkedCollection, freeObject} {
		_, e := r.sendWith(at(wire.Read, id, 0, 1), r.issueWith(keyAt(wire.WorkingKey, 0), forObject(id, pRead)))
		r.pointsTo(184, e)
		_, e = r.try(at(wire.Read, id, 0, 1), 1)
		r.pointsTo(82, e)
	}
	otherDevice := security.Issue(keyAt(wire.WorkingKey, part).Authentication, r.issue(on(wire.Create, 0))[0].Capability, security.SystemID{})
	_, e := r.sendWith(on(wire.Create, 0), otherDevice)
	r.pointsTo(184, e)
}

func TestExpiryGoesByTheAdjustableClock(t *testing.T) {
	r := newKeyedRig(t)
	r.method = wire.CapKey
	c := forObject(0, pCreate)
	c.Expiry = uint64(r.now.Load()) + 10_000
	setClock := func(to uint64) wire.Request {
		return setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootAdjustableClock, to))
	}
	r.must(setClock(c.Expiry))
	assert.Equal(t, c.Expiry, wire.Uint(r.peek(0, 0, wire.RootClock)))
	r.must(on(wire.Create, 0), c)
	r.pass(time.Millisecond)
	r.pointsTo(84, r.send(on(wire.Create, 0), c))
	r.restartOn(r.disk.Kill())
	r.pointsTo(84, r.send(on(wire.Create, 0), c))

	r.secure(part, wire.CapKey)
	_, e := r.try(setClock(1000), 0)
	r.pointsTo(82, e, "going back would revive the partition's capabilities")
	r.must(setClock(1000))
	r.must(on(wire.Create, 0), c)
}

func TestCreatedTimeTellsAnObjectFromItsSuccessor(t *testing.T) {
	r := newKeyedRig(t)
	r.do(on(wire.Create, freeObject), 0)
	c := forObject(freeObject, pRemove)
	c.Created = r.number(freeObject, wire.UserCreated)
	r.must(on(wire.Remove, freeObject), c)
	r.pass(time.Second)
	r.do(on(wire.Create, freeObject), 0)
	r.pointsTo(122, r.send(on(wire.Remove, freeObject), c))
}

func TestBootEpochs(t *testing.T) {
	r := newKeyedRig(t)
	c := forRoot(pObjMgmt | pGlobal)
	for epoch := range uint16(3) {
		c.BootEpoch = 1 + epoch
		assert.EqualValues(t, c.BootEpoch, wire.Uint(r.peek(0, 0, wire.RootBootEpoch)))
		r.must(onRoot(wire.FormatOSD), c)
		r.restartOn(r.disk.Kill())
		r.pointsTo(144, r.send(onRoot(wire.FormatOSD), c))
	}
}

func TestRanges(t *testing.T) {
	const id, noEnd = plainObject, wire.NoEnd // it has 10 bytes
	scattered := func(request wire.Request) wire.Request {
		request.Scatter = []wire.Range{{Offset: 4, Length: 1}, {Offset: 1, Length: 1}}
		return request
	}
	newLength := func(n uint64) wire.Request { return setting(on(wire.SetAttributes, id), uintAttr(wire.UserLength, n)) }
	partCopy := copying(wire.CopyUserObjects, 0, id)
	partCopy.Sources[0].Ranges = []wire.CopyRange{{From: 6, Length: 2}, {From: 3, Length: 1, To: 50}}
	for name, c := range map[string]struct {
		request  wire.Request
		from, to uint64
	}{
		"read":            {request: at(wire.Read, id, 2, 3), from: 2, to: 5},
		"write":           {request: writing(id, 20, "abc"), from: 20, to: 23},
		"clear":           {request: at(wire.Clear, id, 2, 3), from: 2, to: 5},
		"gather":          {request: scattered(at(wire.Read, id, 2, 2)), from: 3, to: 7},
		"scatter":         {request: scattered(writing(id, 2, "ab")), from: 3, to: 7},
		"create":          {request: carrying(at(wire.CreateAndWrite, 0, 2, 3), 3), from: 2, to: 5},
		"append":          {request: carrying(at(wire.Append, id, 0, 3), 3), from: 10, to: 13},
		"punch":           {request: at(wire.Punch, id, 2, 3), from: 2, to: 10},
		"map":             {request: at(wire.ReadMap, id, 2, 100), from: 2, to: 10},
		"compare":         {request: comparingMaps(otherObject, id), to: 10},
		"shorten":         {request: newLength(4), from: 4, to: 10},
		"lengthen":        {request: newLength(14), from: 10, to: 14},
		"write, then cut": {request: setting(writing(id, 2, "a"), uintAttr(wire.UserLength, 5)), from: 2, to: 10},
		"copy all":        {request: copying(wire.CopyUserObjects, 0, id), to: 10},
		"copy parts":      {request: partCopy, from: 3, to: 8},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := newFurnishedRig(t)
			within := func(offset, length uint64) *wire.Error {
				capabilities := leastFor(c.request, 0)
				capabilities[len(capabilities)-1].Range = wire.Range{Offset: offset, Length: length}
				return r.send(c.request, capabilities...)
			}
			r.changesNothing(func() {
				r.pointsTo(129, within(c.from+1, noEnd))
				r.pointsTo(129, within(0, c.to-1))
				r.pointsTo(129, within(0, 0))
			})
			assert.Nil(t, within(c.from, c.to-c.from))
		})
	}
}

func TestAllowedAttributes(t *testing.T) {
	r, _ := newFurnishedRig(t)
	r.do(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.AttrID{Page: 0x30000004, Number: 7}, Value: unhex(t, "00010000 00000001 00010001 ffffffff ffffffff 00000055")}), 0)
	limited := func(list uint32, request wire.Request) *wire.Error {
		request.Kind = wire.UserObject
		capabilities := leastFor(request, 0)
		capabilities[len(capabilities)-1].AllowedAttrs = list
		return r.send(request, capabilities...)
	}
	uses := func(id wire.AttrID) []wire.Request {
		query := querying(0, 0, 512)
		query.Query.Criteria[0].ID = id
		return []wire.Request{
			asking(on(wire.GetAttributes, plainObject), colour, id), setting(writing(plainObject, 0, "x"), uintAttr(id, 1)), query,
			setting(on(wire.CompareAndSwapAttribute, plainObject), uintAttr(id, 1), uintAttr(id, 2)),
			asking(on(wire.GetMemberAttributes, linkedCollection), id), asking(withOptions(wire.ListAttr, at(wire.List, 0, 0, 512)), id),
			batchOf(512, wire.BatchOp{Code: wire.BatchFind, Object: plainObject, Get: []wire.AttrID{id}}),
			batchOf(512, wire.BatchOp{Code: wire.BatchFind, Object: plainObject, Set: []wire.Attr{uintAttr(id, 1)}}),
		}
	}
	for _, id := range []wire.AttrID{colour, {Page: 0x10001, Number: 9}, {Page: 0x12345, Number: 0x55}} {
		for _, request := range uses(id) {
			assert.Nil(t, limited(7, request), "%v %v", request.Action, id)
			r.pointsTo(129, limited(8, request), "an undefined list allows nothing")
		}
	}
	copyWithAttrs := copying(wire.CopyUserObjects, 0, plainObject)
	copyWithAttrs.Sources[0].WithAttrs = true
	r.changesNothing(func() {
		for _, request := range slices.Concat(uses(wire.AttrID{Page: 0x10000, Number: 2}), uses(wire.AttrID{Page: 0x10000, Number: wire.AllNumbers})[:1], []wire.Request{
			carrying(at(wire.FetchAndAdd, plainObject, 0, 8), 8), copyWithAttrs,
		}) {
			r.pointsTo(129, limited(7, request), request.Action)
		}
	})
	assert.Nil(t, limited(0, copyWithAttrs))
}

func (r *keyedRig) sendTagged(tag uint32, request wire.Request) *wire.Error {
	capabilities := leastFor(request, 0)
	capabilities[0].Tag = tag
	return r.send(request, capabilities...)
}

func TestNewTagRevokes(t *testing.T) {
	r, _ := newFurnishedRig(t)
	setTag := func(action wire.Action, id wire.ID, attr wire.AttrID) wire.Request {
		return setting(on(action, id), sizedAttr(attr, 5))
	}
	for _, c := range [][2]wire.Request{
		{at(wire.Read, plainObject, 0, 1), setTag(wire.SetAttributes, plainObject, wire.UserPolicyTag)},
		{at(wire.Read, otherObject, 0, 1), setTag(wire.SetMemberAttributes, linkedCollection, wire.UserPolicyTag)},
		{at(wire.Read, versionedObject, 0, 1), batchOf(512, wire.BatchOp{Code: wire.BatchFind, Object: versionedObject, Set: []wire.Attr{sizedAttr(wire.UserPolicyTag, 5)}})},
		{at(wire.ListCollection, linkedCollection, 0, 512), setTag(wire.SetAttributes, linkedCollection, wire.CollectionPolicyTag)},
		{on(wire.Create, 0), setTag(wire.SetAttributes, 0, wire.PartitionPolicyTag)},
		{onRoot(wire.CreatePartition), in(0, setTag(wire.SetAttributes, 0, wire.PartitionPolicyTag))},
	} {
		use, revoke := c[0], c[1]
		assert.Nil(t, r.sendTagged(0x7FFFFFFF, use))
		revoke.Kind = leastFor(use, 0)[0].Kind
		r.must(revoke)
		r.pointsTo(140, r.sendTagged(0x7FFFFFFF, use), revoke.Action)
		assert.Nil(t, r.sendTagged(5, use))
		assert.Nil(t, r.sendTagged(0, use))
	}
	r.hasCode(0x2600, r.send(setting(on(wire.SetAttributes, plainObject), sizedAttr(wire.UserPolicyTag, 0x80000005))))
}

func TestTagForNewObjects(t *testing.T) {
	r, _ := newFurnishedRig(t)
	several := on(wire.Create, 0)
	several.SetCreateCount(5)
	for _, tag := range []uint64{9, 10} {
		before, err := takeDump(r.device)
		require.NoError(t, err)
		r.do(setting(on(wire.SetAttributes, 0), sizedAttr(wire.PartitionNewTag, tag)), 0)
		for _, request := range []wire.Request{
			on(wire.Create, 0), on(wire.Create, 0), on(wire.Create, 0), on(wire.Create, 0), several, on(wire.CreateCollection, 0),
			carrying(at(wire.CreateAndWrite, 0, 0, 1), 1), copying(wire.CopyUserObjects, 0, plainObject),
			batchOf(512, wire.BatchOp{Code: wire.BatchCreate}, wire.BatchOp{Code: wire.BatchCreate, Data: []byte("x")}),
			finding(part, wire.UserObject, strings.Repeat("n", int(tag)), "", wire.CreateIfMissing),
		} {
			r.do(request, 512)
		}
		r.restartOn(r.disk.Kill())
		after, err := takeDump(r.device)
		require.NoError(t, err)
		created := slices.DeleteFunc(after.objects(), before.has)
		require.Len(t, created, 15)
		for _, o := range created {
			value := append(r.peek(o[0], o[1], wire.UserPolicyTag), r.peek(o[0], o[1], wire.CollectionPolicyTag)...)
			assert.Equal(t, tag, wire.Uint(value), o)
		}
	}
	assert.EqualValues(t, 0x7FFFFFFF, r.number(plainObject, wire.UserPolicyTag))
}

func TestDamageFences(t *testing.T) {
	r := newKeyedRig(t)
	r.damaged = true
	id := r.put(strings.Repeat("x", 1<<20))
	r.close()
	disk := r.disk.Kill()
	for _, file := range disk.Files() {
		if isData(file.Name) && file.Size >= 1<<20 {
			disk.FlipBit(file.Name, 100, 0)
		}
	}
	r.restartOn(disk)
	sound := at(wire.Read, id, 1<<19, 100)
	assert.Nil(t, r.sendTagged(0x7FFFFFFF, sound))
	assert.Equal(t, scsi.MediumError, r.sendTagged(0x7FFFFFFF, at(wire.Read, id, 0, 200)).Key)
	assert.EqualValues(t, 0xFFFFFFFF, r.number(id, wire.UserPolicyTag))
	r.pointsTo(140, r.sendTagged(0x7FFFFFFF, sound))
	r.pointsTo(140, r.sendTagged(0xFFFFFFFF, sound))
	r.must(setting(on(wire.SetAttributes, id), sizedAttr(wire.UserPolicyTag, 1)))
	assert.Nil(t, r.sendTagged(1, sound))
}

func TestMethodOfEveryPartitionTouched(t *testing.T) {
	fromElsewhere := func(request wire.Request) wire.Request { return in(clonePartition, request) }
	for name, request := range map[string]wire.Request{
		"its own":  at(wire.Read, plainObject, 0, 1),
		"copy":     fromElsewhere(copying(wire.CopyUserObjects, 0, plainObject)),
		"compare":  fromElsewhere(comparingMaps(plainObject, plainObject)),
		"snapshot": in(snapshotPartition, at(wire.List, 0, 0, 512)),
		"refresh":  in(clonePartition, on(wire.RefreshSnapshot, 0)),
		"restore":  in(snapshotPartition, on(wire.RestorePartition, 0)),
		"format":   onRoot(wire.FormatOSD),
		"probe":    in(0, onRecords(0, 512, wire.RecordOp{Code: wire.ProbeRecords, Level: wire.OfPartitions})),
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := newFurnishedRig(t)
			r.setKeys(clonePartition)
			capabilities := leastFor(request, wire.ID(wire.Uint(r.peek(request.Partition, 0, wire.PartitionSource))))
			r.secure(part, wire.CommandResponse)
			_, e := r.try(request, 512)
			r.pointsTo(82, e)
			r.method = wire.CapKey
			r.pointsTo(82, r.send(request, capabilities...))
			r.method = wire.CommandResponse
			r.must(request, capabilities...)
		})
	}
}

func TestFunctionReadsOnlyItsOwnPartition(t *testing.T) {
	r, function := newFurnishedRig(t)
	run := in(clonePartition, extended(wire.Read, wire.DiskToNetwork, 0, wire.Active{Function: function, Inputs: []wire.Input{{Partition: part, ID: plainObject}}}))
	run.Length = 100
	r.do(run, 100)
	r.pointsTo(80, r.send(run))
	r.secure(part, wire.CapKey)
	_, e := r.try(run, 100)
	r.pointsTo(82, e)
}

func TestMethodOfTheRootAndOfNewPartitions(t *testing.T) {
	r := newKeyedRig(t)
	id := r.put("x")
	r.must(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootSecurity, 1), sizedAttr(wire.RootNewSecurity, 2)))
	r.damaged = true // the check at the end is not signed
	for _, request := range []wire.Request{in(0, at(wire.List, 0, 0, 512)), in(freePartition, on(wire.CreatePartition, 0)), in(freePartition, on(wire.Create, 0)), on(wire.CreateSnapshot, 0)} {
		_, e := r.try(request, 512)
		r.pointsTo(82, e, request.Action)
	}
	assert.Equal(t, "x", r.content(id))
	r.method = wire.CapKey
	r.must(in(freePartition, on(wire.CreatePartition, 0)))
	r.pointsTo(82, r.send(in(freePartition, on(wire.FlushPartition, 0))))
	r.hasCode(0x2600, r.send(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootSecurity, 4))))
}

func TestCopiesOfASecuredPartitionAreSecured(t *testing.T) {
	r, _ := newFurnishedRig(t)
	r.secure(part, wire.AllData)
	const snapshot, clone = freePartition, freePartition + 1
	r.must(on(wire.CreateSnapshot, snapshot))
	r.must(in(snapshot, on(wire.CreateClone, clone)))
	restore := in(snapshotPartition, on(wire.RestorePartition, 0)) // which is from before
	r.must(restore, leastFor(restore, part)...)
	for _, partition := range []wire.ID{part, snapshot, clone} {
		read := in(partition, at(wire.Read, plainObject, 0, 10))
		_, e := r.try(read, 10)
		r.pointsTo(82, e, partition)
		if partition != part {
			_, e = r.sendWith(read, r.issueWith(keyAt(wire.WorkingKey, part), leastFor(read, 0)[0]))
			r.pointsTo(81, e, "a copy has none of its source's keys")
			r.setKeys(partition)
		}
		assert.Equal(t, "0123456789", string(r.must(read)))
	}
}

func TestListingShowsOnlyTheNameOfASecuredPartition(t *testing.T) {
	r := newKeyedRig(t)
	note := wire.AttrID{Page: 0x30010000, Number: 1}
	r.do(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionName, Value: []byte("public")}, wire.Attr{ID: note, Value: []byte("private")}), 0)
	r.secure(part, wire.AllData)
	for _, ids := range [][]wire.AttrID{{wire.PartitionName, note}, {wire.PartitionName, {Page: note.Page, Number: wire.AllNumbers}}} {
		for _, request := range []wire.Request{withOptions(wire.ListAttr, in(0, at(wire.List, 0, 0, 512))), finding(0, wire.Partition, "public", "", 0)} {
			request = asking(request, ids...)
			assert.Contains(t, string(r.must(request)), "private")
			reply := string(r.do(request, request.RetrieveAfter(512, 512)))
			assert.Contains(t, reply, "public")
			assert.NotContains(t, reply, "private", request.Action)
		}
	}
}

func TestSignedPollingOfAnImmediateCommand(t *testing.T) {
	r, _ := newFurnishedRig(t)
	for i, method := range signedMethods {
		r.method = method
		r.must(withOptions(wire.Immediate, setting(on(wire.SetMemberAttributes, linkedCollection), uintAttr(colour, uint64(i)))))
		poll := asking(on(wire.GetAttributes, linkedCollection), wire.TrackingActive, wire.TrackingStatus)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		for active := uint64(1); active != 0; {
			require.NoError(t, ctx.Err())
			list, err := wire.ParseRetrieved(r.must(poll, forCollection(linkedCollection, pGetAttr))[replyRoom:])
			require.NoError(t, err)
			require.Len(t, list.Attrs, 2)
			active = wire.Uint(list.Attrs[0].Value)
		}
		cancel()
		assert.EqualValues(t, i, r.number(otherObject, colour))
	}
}
