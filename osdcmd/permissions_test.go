package osdcmd_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
	"osdtarget/internal/testing/wasmtest"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// What a furnished rig holds, and IDs that it leaves free.
const (
	plainObject wire.ID = 0x20001 + iota
	otherObject
	versionedObject
	linkedCollection
	trackingCollection
	freeObject

	snapshotPartition
	clonePartition
	emptyPartition
	freePartition
)

// The permission bits, as bytes 49 and 50 of a capability have them.
const (
	pRead, pWrite, pGetAttr, pSetAttr, pCreate, pRemove, pObjMgmt, pAppend wire.Permissions = 0x8000, 0x4000, 0x2000, 0x1000, 0x0800, 0x0400, 0x0200, 0x0100
	pDevMgmt, pGlobal, pPolSec, pMObject, pQuery, pGblRem                  wire.Permissions = 0x80, 0x40, 0x20, 0x10, 0x08, 0x04

	pAll wire.Permissions = 0xFFFC
)

// newFurnishedRig returns a keyed rig that has something for every command to work on, and the ID of a function in it.
func newFurnishedRig(t testing.TB) (*keyedRig, wire.ID) {
	r := newKeyedRig(t)
	r.do(on(wire.CreateCollection, linkedCollection), 0)
	r.do(on(wire.CreateTrackingCollection, trackingCollection), 0)
	r.do(on(wire.Create, plainObject), 0)
	r.do(setting(on(wire.Create, otherObject), uintAttr(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, uint64(linkedCollection))), 0)
	r.do(setting(on(wire.Create, versionedObject), sizedAttr(wire.UserVersioned, 1)), 0)
	for _, id := range []wire.ID{plainObject, otherObject, versionedObject, versionedObject} {
		r.do(setting(writing(id, 0, "0123456789"), uintAttr(colour, 1)), 0)
	}
	function := r.register(wasmtest.Cat())
	r.do(extended(wire.Create, wire.OnObjectBinding, otherObject, wire.Active{Function: function}), 0)
	r.do(extended(wire.Create, wire.OnCollectionBinding, linkedCollection, wire.Active{Function: function}), 0)
	r.do(on(wire.CreateSnapshot, snapshotPartition), 0)
	r.do(in(snapshotPartition, on(wire.CreateClone, clonePartition)), 0)
	r.do(in(emptyPartition, on(wire.CreatePartition, 0)), 0)
	for _, partition := range []wire.ID{0, part} { // so that a dump has the identifiers of their keys
		r.do(setting(in(partition, on(wire.SetAttributes, 0)), sizedAttr(wire.PartitionPolicyTag, 0x7FFFFFFF)), 0)
	}
	return r, function
}

type permissionRow struct {
	request      wire.Request
	capabilities []wire.Capability
}

func permitted(request wire.Request, capabilities ...wire.Capability) permissionRow {
	return permissionRow{request: request, capabilities: capabilities}
}

func carrying(request wire.Request, length int) wire.Request {
	request.Data = make([]byte, length)
	return request
}

func copying(action wire.Action, id wire.ID, sources ...wire.ID) wire.Request {
	request := on(action, id)
	for _, source := range sources {
		request.Sources = append(request.Sources, wire.CopySource{Partition: part, Object: source})
	}
	return request
}

func querying(id, matches wire.ID, length uint64) wire.Request {
	request := at(wire.Query, id, uint64(matches), length)
	request.Query = &wire.QueryList{Criteria: []wire.Criterion{{ID: colour}}}
	return request
}

func comparingMaps(id, other wire.ID) wire.Request {
	request := at(wire.ReadMapsAndCompare, id, 0, 512)
	request.Compared = &wire.Input{Partition: part, ID: other}
	return request
}

func masterKeyStep(step wire.MasterKeyStep) (request wire.Request) {
	request.SetMasterKeyStep(step)
	return request
}

// permissionRows says what each command needs, without asking the table of commands.
func permissionRows(function wire.ID) []permissionRow {
	red, object := uintAttr(colour, 2), plainObject
	run := wire.Active{Function: function, Inputs: []wire.Input{{Partition: part, ID: otherObject}}}
	runOnNetwork := wire.Active{Function: function, Ranges: []wire.Range{{Length: 4}}}
	readOf := func(request wire.Request) wire.Request { request.Length = 100; return carrying(request, 4) }
	batch := func(op wire.BatchOp, p wire.Permissions) permissionRow {
		return permitted(batchOf(512, op), forPartition(part, pGlobal|p))
	}
	writeRecord := wire.RecordOp{Code: wire.WriteRecords, Count: 1, Version: 1, Data: []byte("r")}
	writeOther := wire.RecordOp{Code: wire.WriteRecords, Object: otherObject, Count: 1, Version: 1, Data: []byte("r")}
	return []permissionRow{
		permitted(at(wire.Read, object, 0, 4), forObject(object, pRead)),
		permitted(at(wire.ReadMap, object, 0, 100), forObject(object, pRead)),
		permitted(at(wire.Locate, object, 0, 100), forObject(object, pRead)),
		permitted(writing(object, 0, "new"), forObject(object, pWrite)),
		permitted(at(wire.Clear, object, 0, 4), forObject(object, pWrite)),
		permitted(at(wire.Punch, object, 0, 4), forObject(object, pWrite)),
		permitted(carrying(at(wire.Append, object, 0, 4), 4), forObject(object, pAppend)),
		permitted(on(wire.Create, 0), forObject(0, pCreate)),
		permitted(on(wire.Create, freeObject), forObject(freeObject, pCreate)),
		permitted(on(wire.CreateCollection, 0), forCollection(0, pCreate)),
		permitted(onRoot(wire.CreatePartition), forPartition(0, pCreate)),
		permitted(in(freePartition, on(wire.CreatePartition, 0)), forPartition(freePartition, pCreate)),
		permitted(carrying(at(wire.CreateAndWrite, 0, 0, 4), 4), forObject(0, pCreate|pWrite)),
		permitted(copying(wire.CopyUserObjects, 0, object, otherObject), forObject(0, pCreate|pWrite), forObject(object, pRead), forObject(otherObject, pRead)),
		permitted(at(wire.CreateTrackingCollection, 0, uint64(linkedCollection), 0), forCollection(0, pCreate|pWrite), forCollection(linkedCollection, pRead)),
		permitted(on(wire.Remove, object), forObject(object, pRemove)),
		permitted(on(wire.RemoveCollection, trackingCollection), forCollection(trackingCollection, pRemove)),
		permitted(in(emptyPartition, on(wire.RemovePartition, 0)), forPartition(emptyPartition, pRemove)),
		permitted(withOptions(wire.RemoveNonEmpty, in(clonePartition, on(wire.RemovePartition, 0))), forPartition(clonePartition, pRemove|pGblRem)),

		permitted(in(0, at(wire.List, 0, 0, 512)), forRoot(pRead)),
		permitted(at(wire.List, 0, 0, 512), forPartition(part, pRead)),
		permitted(asking(withOptions(wire.ListAttr, at(wire.List, 0, 0, 512)), colour), forPartition(part, pRead|pMObject|pGetAttr)),
		permitted(at(wire.ListCollection, 0, 0, 512), forPartition(part, pRead)),
		permitted(at(wire.ListCollection, linkedCollection, 0, 512), forCollection(linkedCollection, pRead)),
		permitted(asking(withOptions(wire.ListAttr, at(wire.ListCollection, linkedCollection, 0, 512)), colour), forCollection(linkedCollection, pRead|pMObject|pGetAttr)),
		permitted(querying(0, 0, 512), forPartition(part, pQuery)),
		permitted(querying(linkedCollection, trackingCollection, 0), forCollection(linkedCollection, pQuery), forCollection(trackingCollection, pWrite)),
		permitted(on(wire.RemoveMemberObjects, linkedCollection), forCollection(linkedCollection, pMObject|pRemove)),
		permitted(asking(on(wire.GetMemberAttributes, linkedCollection), colour), forCollection(linkedCollection, pMObject|pGetAttr)),
		permitted(setting(on(wire.SetMemberAttributes, linkedCollection), red), forCollection(linkedCollection, pMObject|pSetAttr)),

		permitted(on(wire.Flush, object), forObject(object, pObjMgmt)),
		permitted(on(wire.FlushCollection, linkedCollection), forCollection(linkedCollection, pObjMgmt)),
		permitted(on(wire.FlushPartition, 0), forPartition(part, pObjMgmt)),
		permitted(onRoot(wire.FlushOSD), forRoot(pObjMgmt)),
		permitted(onRoot(wire.FormatOSD), forRoot(pObjMgmt|pGlobal)),
		permitted(onRoot(wire.ObjectStructureCheck), forRoot(pDevMgmt)),
		permitted(on(wire.ObjectStructureCheck, 0), forPartition(part, pDevMgmt)),

		permitted(on(wire.CreateSnapshot, 0), forPartition(part, pRead), forPartition(0, pCreate)),
		permitted(in(snapshotPartition, on(wire.CreateClone, freePartition)), forPartition(snapshotPartition, pRead), forPartition(freePartition, pCreate)),
		permitted(in(clonePartition, on(wire.DetachClone, 0)), forPartition(clonePartition, pWrite)),
		permitted(in(clonePartition, on(wire.RefreshSnapshot, 0)), forPartition(clonePartition, pWrite), forPartition(snapshotPartition, pRead)),
		permitted(in(snapshotPartition, on(wire.RestorePartition, 0)), forPartition(snapshotPartition, pRead), forPartition(part, pWrite)),

		permitted(settingNewKey(0, wire.NewKey{Level: wire.RootKey}), forRoot(pDevMgmt|pPolSec|pGlobal)),
		permitted(settingNewKey(0, wire.NewKey{Level: wire.PartitionKey}), forRoot(pDevMgmt|pPolSec)),
		permitted(settingNewKey(part, wire.NewKey{Level: wire.PartitionKey}), forPartition(part, pDevMgmt|pPolSec)),
		permitted(settingNewKey(part, wire.NewKey{Level: wire.WorkingKey, Version: 3}), forPartition(part, pDevMgmt|pPolSec)),
		permitted(masterKeyStep(wire.MasterKeyStep{ClientValue: security.NewExchange().Public}), forRoot(pDevMgmt|pPolSec|pGlobal)),

		permitted(carrying(at(wire.CompareAndSwap, object, 0, 8), 16), forObject(object, pGetAttr|pSetAttr)),
		permitted(carrying(at(wire.FetchAndAdd, object, 0, 8), 8), forObject(object, pGetAttr|pSetAttr)),
		permitted(setting(on(wire.CompareAndSwapAttribute, object), uintAttr(colour, 1), red), forObject(object, pGetAttr|pSetAttr)),
		permitted(setting(on(wire.ConditionalSetAttributes, object), uintAttr(colour, 1), red), forObject(object, pGetAttr|pSetAttr)),
		permitted(comparingMaps(object, otherObject), forObject(object, pRead), forObject(otherObject, pRead)),
		permitted(onRoot(wire.PerformSCSICommand), forRoot(pDevMgmt|pGlobal)),                       // TEST UNIT READY
		permitted(in(0, at(wire.PerformTaskFunction, 0, 0, 8<<48|0x81)), forRoot(pDevMgmt|pGlobal)), // QUERY TASK SET

		permitted(extended(wire.Create, wire.OnFunction, 0, wire.Active{Code: wasmtest.Cat(), Args: []string{"again"}}), forPartition(part, pObjMgmt)),
		permitted(extended(wire.Remove, wire.OnFunction, 0, wire.Active{Function: function}), forPartition(part, pObjMgmt)),
		permitted(extended(wire.Create, wire.OnObjectBinding, object, wire.Active{Function: function}), forPartition(part, pObjMgmt)),
		permitted(extended(wire.Remove, wire.OnObjectBinding, otherObject, wire.Active{}), forPartition(part, pObjMgmt)),
		permitted(extended(wire.Create, wire.OnCollectionBinding, trackingCollection, wire.Active{Function: function}), forPartition(part, pObjMgmt)),
		permitted(extended(wire.Remove, wire.OnCollectionBinding, linkedCollection, wire.Active{}), forPartition(part, pObjMgmt)),
		permitted(readOf(extended(wire.Read, wire.DiskToNetwork, 0, run)), forPartition(part, pRead|pGlobal)),
		permitted(readOf(extended(wire.Read, wire.NetworkToNetwork, 0, runOnNetwork)), forPartition(part, pRead|pGlobal)),
		permitted(in(0, readOf(extended(wire.Read, wire.NetworkToNetwork, 0, wire.Active{Function: 1, Args: []string{"0", "1"}, Ranges: runOnNetwork.Ranges}))), forRoot(pRead|pGlobal)),
		permitted(extended(wire.Write, wire.DiskToDisk, object, run), forPartition(part, pRead|pGlobal|pWrite)),
		permitted(carrying(extended(wire.Write, wire.NetworkToDisk, object, runOnNetwork), 4), forPartition(part, pRead|pGlobal|pWrite)),

		permitted(asking(on(wire.GetAttributes, object), colour), forObject(object, pGetAttr)),
		permitted(asking(on(wire.GetAttributes, object), wire.CurrentObject), forObject(object, 0)),
		permitted(asking(on(wire.GetAttributes, linkedCollection), wire.CollectionName), forCollection(linkedCollection, pGetAttr)),
		permitted(asking(onRoot(wire.GetAttributes), wire.RootClock), forRoot(pGetAttr)),
		permitted(setting(on(wire.SetAttributes, object), red), forObject(object, pSetAttr)),
		permitted(setting(on(wire.GetAttributes, object), red), forObject(object, pSetAttr)),
		permitted(setting(on(wire.SetAttributes, object), uintAttr(wire.UserLength, 1)), forObject(object, pSetAttr|pWrite)),
		permitted(asking(setting(writing(object, 0, "new"), red), colour), forObject(object, pWrite|pSetAttr|pGetAttr)),
		permitted(setting(on(wire.SetAttributes, object), sizedAttr(wire.UserPolicyTag, 5)), forObject(object, pSetAttr|pPolSec)),
		permitted(setting(on(wire.SetAttributes, linkedCollection), sizedAttr(wire.CollectionPolicyTag, 5)), forCollection(linkedCollection, pSetAttr|pPolSec)),
		permitted(setting(on(wire.SetAttributes, 0), sizedAttr(wire.PartitionNewTag, 5)), forPartition(part, pSetAttr|pPolSec)),
		permitted(setting(on(wire.SetAttributes, 0), uintAttr(wire.AttrID{Page: 0x30000004, Number: 1}, 5)), forPartition(part, pSetAttr|pPolSec)),
		permitted(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootNewSecurity, 1)), forRoot(pSetAttr|pPolSec)),
		permitted(setting(on(wire.SetMemberAttributes, linkedCollection), sizedAttr(wire.UserPolicyTag, 5)), forCollection(linkedCollection, pMObject|pSetAttr|pPolSec)),

		permitted(finding(part, wire.UserObject, "a", "", 0), forPartition(part, pRead)),
		permitted(asking(finding(part, wire.UserObject, "a", "", 0), colour), forPartition(part, pRead|pMObject|pGetAttr)),
		permitted(finding(0, wire.Partition, "a", "", wire.CreateIfMissing), forRoot(pRead|pMObject|pCreate|pGlobal)),
		permitted(at(wire.ListVersions, versionedObject, 0, 512), forObject(versionedObject, pRead)),
		permitted(at(wire.RollBack, versionedObject, 1, 0), forObject(versionedObject, pWrite)),
		permitted(at(wire.TrimVersions, versionedObject, 2, 0), forObject(versionedObject, pWrite)),
		permitted(copying(wire.CopyToVersion, versionedObject, object), forObject(versionedObject, pWrite), forObject(object, pRead)),

		permitted(onRecords(object, 512, writeRecord), forObject(object, pWrite)),
		permitted(onRecords(object, 512, wire.RecordOp{Code: wire.ResetRecords}, wire.RecordOp{Code: wire.ReadRecords}), forObject(object, pRead|pWrite)),
		permitted(onRecords(object, 512, writeOther), forPartition(part, pWrite|pGlobal)),
		permitted(onRecords(0, 512, wire.RecordOp{Code: wire.ProbeRecords, Level: wire.OfObjects}), forPartition(part, pRead|pGlobal)),
		permitted(in(0, onRecords(0, 512, wire.RecordOp{Code: wire.ProbeRecords, Level: wire.OfPartitions})), forRoot(pRead|pGlobal)),

		batch(wire.BatchOp{Code: wire.BatchFind, Object: object, Get: []wire.AttrID{colour}, Set: []wire.Attr{red}}, pRead|pGetAttr|pSetAttr),
		batch(wire.BatchOp{Code: wire.BatchRead, Object: object}, pRead),
		batch(wire.BatchOp{Code: wire.BatchCreate, Data: []byte("new")}, pCreate|pWrite),
		batch(wire.BatchOp{Code: wire.BatchWrite, Object: object, Set: []wire.Attr{sizedAttr(wire.UserPolicyTag, 5)}}, pWrite|pSetAttr|pPolSec),
		batch(replacing("a", "new"), pCreate|pWrite),
		batch(wire.BatchOp{Code: wire.BatchMove, Object: object, Source: otherObject}, pRead|pWrite|pRemove),
		batch(wire.BatchOp{Code: wire.BatchRemove, Object: object}, pRemove),
	}
}

func TestEveryCommandHasAPermissionRow(t *testing.T) {
	rows := permissionRows(0)
	for _, action := range wire.Actions() {
		for control := range wire.ActiveControl + 1 {
			cdb := wire.CDB{Action: action, Options: control}
			isItsRow := func(row permissionRow) bool {
				got := row.request.CDB
				return got.Action == action && got.IsActive() == cdb.IsActive() && (!cdb.IsActive() || got.Options&wire.ActiveControl == control)
			}
			if control == 0 || cdb.IsActive() {
				assert.True(t, slices.ContainsFunc(rows, isItsRow), "%v with control %d has no row", action, control)
			}
		}
	}
}

func TestEachPermissionIsNeeded(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	_, function := newFurnishedRig(t)
	for i, row := range permissionRows(function) {
		t.Run(fmt.Sprint(i, " ", row.request.Action), func(t *testing.T) {
			r, sameFunction := newFurnishedRig(t)
			require.Equal(t, function, sameFunction)
			r.changesNothing(func() {
				for _, r.method = range signedMethods {
					for at := range row.capabilities {
						r.spoilCapability(row, at)
					}
				}
			})
			r.method = signedMethods[i%len(signedMethods)]
			r.must(row.request, row.capabilities...)
		})
	}
}

// spoilCapability sends a command with each thing wrong, in turn, with one of its capabilities.
func (r *keyedRig) spoilCapability(row permissionRow, at int) {
	with := func(spoil func(*wire.Capability)) *wire.Error {
		capabilities := slices.Clone(row.capabilities)
		spoil(&capabilities[at])
		return r.send(row.request, capabilities...)
	}
	for bit := pRead; bit != 0; bit >>= 1 {
		if row.capabilities[at].Permissions&bit != 0 {
			r.pointsTo(129, with(func(c *wire.Capability) { c.Permissions &^= bit }), at, bit)
			r.pointsTo(129, with(func(c *wire.Capability) { c.Permissions = pAll &^ bit }), at, "all but", bit)
		}
	}
	r.pointsTo(80, with(func(c *wire.Capability) {
		if c.Kind == wire.Root || c.Kind == wire.Partition {
			c.Partition += 100
		}
		c.Object += 100
	}), at, "another ID")
	r.pointsTo(80, with(func(c *wire.Capability) {
		c.Kind = map[wire.Kind]wire.Kind{wire.Root: wire.Partition, wire.Partition: wire.Root, wire.UserObject: wire.Collection, wire.Collection: wire.UserObject}[c.Kind]
	}), at, "another type")
	r.pointsTo(84, with(func(c *wire.Capability) { c.Expiry = uint64(r.now.Load()) - 1 }), at)
	r.pointsTo(122, with(func(c *wire.Capability) { c.Created = 1 }), at)
	r.pointsTo(140, with(func(c *wire.Capability) { c.Tag = 1 }), at)
	r.pointsTo(144, with(func(c *wire.Capability) { c.BootEpoch = 99 }), at)
	if at > 0 {
		r.pointsTo(80, r.send(row.request, slices.Delete(slices.Clone(row.capabilities), at, at+1)...), at, "left out")
	}
}
