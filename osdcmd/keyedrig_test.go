package osdcmd_test

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

var (
	firstMasterKey = security.Key("the first master key of a test")
	signedMethods  = []wire.Method{wire.CapKey, wire.CommandResponse, wire.AllData}
)

// keyedRig is a rig that has keys, and plays their manager. Its clock stands still, and its partitions start as NOSEC.
type keyedRig struct {
	*rig
	disk   *simdisk.Disk
	now    atomic.Int64
	nexus  *scsi.Nexus
	token  []byte
	system security.SystemID
	// method is for capabilities that name none.
	method wire.Method
}

func newKeyedRig(t testing.TB) *keyedRig {
	r := newRigWithMasterKey(t, simdisk.New(), firstMasterKey)
	r.do(on(wire.CreatePartition, 0), 0)
	r.setKeys(part)
	return r
}

// newRigWithMasterKey also sets the keys of the root, unless there is no master key.
func newRigWithMasterKey(t testing.TB, disk *simdisk.Disk, master security.Key) *keyedRig {
	r := &keyedRig{rig: &rig{TB: t}, disk: disk, method: wire.AllData}
	r.now.Store(1_800_000_000_000)
	r.options = osdcmd.Options{MasterKey: master, Clock: r.clock}
	t.Cleanup(r.close)
	r.openOn(disk)
	r.connect()
	r.system = security.SystemID(r.getting(onRoot(wire.GetAttributes), wire.RootSystemID))
	if master != nil {
		r.must(settingKey(wire.RootKey, 0))
		r.setKeys(0)
	}
	return r
}

func (r *keyedRig) clock() time.Time { return time.UnixMilli(r.now.Load()) }

func (r *keyedRig) pass(d time.Duration) { r.now.Add(d.Milliseconds()) }

// restartOn goes on with another disk, a second later.
func (r *keyedRig) restartOn(disk *simdisk.Disk) {
	r.pass(time.Second)
	r.disk = disk
	r.openOn(disk)
	r.connect()
}

// connect starts a session, and reads its security token.
func (r *keyedRig) connect() {
	r.nexus = scsi.NewTarget(r.device, nil).Connect(scsi.Initiator{})
	r.execute(&scsi.Command{CDB: make([]byte, 6)}) // takes the unit attention, if there is one
	if !r.device.HasKeys() {
		return
	}
	page := make([]byte, 36)
	require.Equal(r, scsi.Good, r.execute(&scsi.Command{CDB: []byte{0x12, 1, 0xB1, 0, 36, 0}, DataIn: page}).Status)
	r.token = page[4:]
}

func onRoot(action wire.Action) wire.Request { return in(0, on(action, 0)) }

func sizedAttr(id wire.AttrID, n uint64) wire.Attr {
	info, _ := id.Info()
	return wire.Attr{ID: id, Value: wire.UintValue(n, info.Size)}
}

func asking(request wire.Request, ids ...wire.AttrID) wire.Request {
	request.Get = ids
	return request
}

func withOptions(options wire.Options, request wire.Request) wire.Request {
	request.Options |= options
	return request
}

// usualKey is how the rig sets a key.
func usualKey(level wire.KeyLevel, partition wire.ID) wire.NewKey {
	seed := fmt.Sprintf("sd%d-%016x", level, uint64(partition))
	return wire.NewKey{Level: level, Identifier: wire.KeyID{'l', 'e', 'v', 'e', 'l', '-', '0' + byte(level)}, Seed: [20]byte([]byte(seed))}
}

func settingNewKey(partition wire.ID, key wire.NewKey) wire.Request {
	request := wire.Request{CDB: wire.CDB{Partition: partition, KeepTimestamps: true}}
	request.SetNewKey(key)
	return request
}

func settingKey(level wire.KeyLevel, partition wire.ID) wire.Request {
	return settingNewKey(partition, usualKey(level, partition))
}

// keyAt returns what a key is once it and those above it have been set as usual.
func keyAt(level wire.KeyLevel, partition wire.ID) security.KeyPair {
	switch level {
	case wire.MasterKey:
		return security.KeyPair{Authentication: firstMasterKey, Generation: firstMasterKey}
	case wire.RootKey:
		partition = 0
	}
	seed := usualKey(level, partition).Seed
	return keyAt(level-1, partition).Derive(wire.HMACSHA256, seed[:])
}

func (r *keyedRig) setKeys(partition wire.ID) {
	r.Helper()
	r.must(settingKey(wire.PartitionKey, partition))
	r.must(settingKey(wire.WorkingKey, partition))
}

func (r *keyedRig) secure(partition wire.ID, method wire.Method) {
	r.Helper()
	r.damaged = r.damaged || partition == 0 // the check at the end is not signed
	r.must(setting(in(partition, on(wire.SetAttributes, 0)), sizedAttr(wire.PartitionSecurity, uint64(method))))
}

func forRoot(p wire.Permissions) wire.Capability {
	return wire.Capability{Kind: wire.Root, Permissions: p}
}

func forPartition(id wire.ID, p wire.Permissions) wire.Capability {
	return wire.Capability{Kind: wire.Partition, Partition: id, Permissions: p}
}

func forCollection(id wire.ID, p wire.Permissions) wire.Capability {
	return wire.Capability{Kind: wire.Collection, Partition: part, Object: id, Permissions: p}
}

func forObject(id wire.ID, p wire.Permissions) wire.Capability {
	return wire.Capability{Kind: wire.UserObject, Partition: part, Object: id, Permissions: p, Range: wire.Range{Length: wire.NoEnd}}
}

func leastFor(request wire.Request, source wire.ID) (capabilities []wire.Capability) {
	for _, need := range request.Needs(source) {
		capabilities = append(capabilities, need.Capability())
	}
	return capabilities
}

func (r *keyedRig) issueWith(key security.KeyPair, c wire.Capability) security.Credential {
	c.Method, c.Algorithm = cmp.Or(c.Method, r.method), wire.HMACSHA256
	return security.Issue(key.Authentication, c, r.system)
}

// issue gives each capability the usual key. With none, it takes the least that the request needs.
func (r *keyedRig) issue(request wire.Request, capabilities ...wire.Capability) (credentials []security.Credential) {
	if capabilities == nil {
		capabilities = leastFor(request, 0)
	}
	for _, c := range capabilities {
		key := keyAt(wire.WorkingKey, 0)
		switch {
		case request.Action == wire.SetKey:
			key = keyAt(max(wire.RootKey, request.NewKey().Level)-1, request.Partition)
		case request.Action == wire.SetMasterKey:
			key = keyAt(wire.MasterKey, 0)
		case c.Kind == wire.UserObject, c.Kind == wire.Collection:
			key = keyAt(wire.WorkingKey, c.Partition)
		}
		credentials = append(credentials, r.issueWith(key, c))
	}
	return credentials
}

// replyRoom is what the rig's signed commands have for their data, and as much again for attributes.
const replyRoom = 1024

func (r *keyedRig) signAt(nonceTime time.Time, request wire.Request, credentials ...security.Credential) (*security.Signed, []byte) {
	r.Helper()
	buffer := make([]byte, replyRoom)
	if request.Get != nil {
		buffer = make([]byte, request.RetrieveAfter(replyRoom, replyRoom))
	}
	signed, err := security.Sign(&request, buffer, credentials, r.token, nonceTime)
	require.NoError(r, err)
	return signed, buffer
}

func (r *keyedRig) sign(request wire.Request, capabilities ...wire.Capability) *security.Signed {
	r.Helper()
	signed, _ := r.signAt(r.clock(), request, r.issue(request, capabilities...)...)
	return signed
}

func (r *keyedRig) execute(cmd *scsi.Command) scsi.Result {
	result, err := r.nexus.Do(r.Context(), cmd)
	require.NoError(r, err)
	return result
}

func (r *keyedRig) senseOf(result scsi.Result) *wire.Error {
	r.Helper()
	if result.Status == scsi.Good {
		return nil
	}
	e, err := wire.ParseError(result.Sense)
	require.NoError(r, err)
	return e
}

func (r *keyedRig) sendWith(request wire.Request, credentials ...security.Credential) ([]byte, *wire.Error) {
	r.Helper()
	signed, buffer := r.signAt(r.clock(), request, credentials...)
	result, err := signed.Verify(r.execute(signed.Command))
	require.NoError(r, err)
	return buffer[:result.DataInLen], r.senseOf(result)
}

// send returns the refusal of a signed command, or nil.
func (r *keyedRig) send(request wire.Request, capabilities ...wire.Capability) *wire.Error {
	r.Helper()
	_, e := r.sendWith(request, r.issue(request, capabilities...)...)
	return e
}

func (r *keyedRig) must(request wire.Request, capabilities ...wire.Capability) []byte {
	r.Helper()
	reply, e := r.sendWith(request, r.issue(request, capabilities...)...)
	require.Nil(r, e, "%v", e)
	return reply
}

// pointsTo checks for INVALID FIELD IN CDB, with this field pointer.
func (r *keyedRig) pointsTo(field wire.Field, e *wire.Error, about ...any) {
	r.Helper()
	r.hasCode(0x2400, e, about...)
	require.Equal(r, field, e.Field, "%v %v", e, about)
}

func (r *keyedRig) hasCode(code scsi.SenseCode, e *wire.Error, about ...any) {
	r.Helper()
	require.NotNil(r, e, "it was not refused %v", about)
	require.Equal(r, scsi.Sense{Key: 5, Code: code}, scsi.Sense{Key: e.Key, Code: e.Code}, "%v %v", e, about)
}

// changesNothing needs partitions that NOSEC may read.
func (r *keyedRig) changesNothing(commands func()) {
	r.Helper()
	before, err := takeDump(r.device)
	require.NoError(r, err)
	r.pass(time.Millisecond)
	commands()
	r.pass(-time.Millisecond) // the dump has the adjustable clock
	after, err := takeDump(r.device)
	require.NoError(r, err)
	require.True(r, after.equal(before), after.difference(before))
}
