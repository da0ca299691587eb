package osdcmd_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/server/observe"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// keysThatAreSet names them by their identifiers on the policy pages.
func (r *keyedRig) keysThatAreSet() string {
	var names []string
	add := func(name string, partition wire.ID, id wire.AttrID) {
		if len(r.peek(partition, 0, id)) > 0 {
			names = append(names, name)
		}
	}
	add("root", 0, wire.RootKeyID)
	for i, partition := range []wire.ID{0, part, emptyPartition} {
		add(fmt.Sprint("partition", i), partition, wire.PartitionKeyID)
		add(fmt.Sprint("working", i), partition, wire.PartitionWorkingKeyIDs[0])
	}
	return strings.Join(names, " ")
}

func TestSettingAKeyErasesAllBelowIt(t *testing.T) {
	for _, c := range []struct {
		level     wire.KeyLevel
		partition wire.ID
		left      string
		// pointer is where an earlier credential for an object of the first partition then fails.
		pointer wire.Field
	}{
		{level: wire.RootKey, left: "root", pointer: 81},
		{level: wire.PartitionKey, left: "root partition0 partition1 working1 partition2 working2"},
		{level: wire.PartitionKey, partition: part, left: "root partition0 working0 partition1 partition2 working2", pointer: 81},
		{level: wire.WorkingKey, partition: part, left: "root partition0 working0 partition1 working1 partition2 working2", pointer: 184},
	} {
		r, _ := newFurnishedRig(t)
		r.setKeys(emptyPartition)
		r.must(settingNewKey(c.partition, wire.NewKey{Level: c.level}))
		for range 2 {
			assert.Equal(t, c.left, r.keysThatAreSet())
			if e := r.send(on(wire.Create, 0)); c.pointer == 0 {
				assert.Nil(t, e)
			} else {
				r.pointsTo(c.pointer, e)
			}
			r.restartOn(r.disk.PowerLoss(rand.New(rand.NewPCG(1, 1))))
		}
	}
}

func TestOnlyItsParentSetsAKey(t *testing.T) {
	r := newKeyedRig(t)
	for level := wire.RootKey; level <= wire.WorkingKey; level++ {
		request := settingKey(level, map[bool]wire.ID{true: part}[level > wire.RootKey])
		for other := wire.MasterKey; other <= wire.WorkingKey; other++ {
			if other != level-1 {
				_, e := r.sendWith(request, r.issueWith(keyAt(other, part), leastFor(request, 0)[0]))
				r.pointsTo(184, e, level, other)
			}
		}
		_, e := r.try(request, 0)
		r.pointsTo(82, e)
	}
	_, e := r.try(masterKeyStep(wire.MasterKeyStep{ClientValue: security.NewExchange().Public}), 512)
	r.pointsTo(82, e)
	r.pointsTo(11, r.send(settingKey(wire.MasterKey, 0)))
	r.pointsTo(16, r.send(settingKey(wire.RootKey, part)))
	r.pointsTo(16, r.send(settingKey(wire.PartitionKey, freePartition)))
}

func TestKeysGoWithTheirPartition(t *testing.T) {
	r := newKeyedRig(t)
	r.must(on(wire.RemovePartition, 0))
	r.must(on(wire.CreatePartition, 0))
	r.pointsTo(81, r.send(on(wire.Create, 0)))
}

func TestFormatKeepsTheKeysAndPolicyOfTheRoot(t *testing.T) {
	r := newKeyedRig(t)
	r.must(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootNewSecurity, 1), sizedAttr(wire.PartitionPolicyTag, 5), sizedAttr(wire.PartitionOldestNonce, 9000)))
	pages := func() []byte {
		return slices.Concat(r.policyPage(0, wire.RootPolicyPage), r.policyPage(0, wire.PartitionPolicyPage))
	}
	before := pages()
	r.must(onRoot(wire.FormatOSD))
	assert.Equal(t, before, pages())
	r.must(on(wire.CreatePartition, 0))
	r.pointsTo(81, r.send(on(wire.Create, 0)))
	r.setKeys(part)
	r.secure(0, wire.AllData)
	r.must(onRoot(wire.FormatOSD))
	r.restartOn(r.disk.Kill())
	_, e := r.try(onRoot(wire.FlushOSD), 0)
	r.pointsTo(82, e)
}

func (r *keyedRig) policyPage(partition wire.ID, page wire.Page) []byte {
	request := in(partition, on(wire.GetAttributes, 0))
	request.Format, request.GetPage = wire.FormatPage, page
	return r.do(request, request.RetrieveAfter(0, 512))
}

func TestPolicyPageBytes(t *testing.T) {
	r := newKeyedRig(t)
	r.must(settingNewKey(part, wire.NewKey{Level: wire.WorkingKey, Version: 15, Identifier: wire.KeyID{1, 2, 3, 4, 5, 6, 7}}))
	r.must(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootNewSecurity, 2)))
	r.must(setting(on(wire.SetAttributes, 0), sizedAttr(wire.PartitionNewTag, 9), sizedAttr(wire.PartitionNewestNonce, 0x1234)))
	zeros := func(n int) string { return strings.Repeat("00", n) }
	assert.Equal(t, unhex(t, "90000005 00000042 00 02 0f00 00000036ee80 00000036ee80 03 00000000000000 6c6576656c2d31"+
		"010102"+zeros(13)+"0e"+zeros(15)+"00 0001"), r.policyPage(0, 0x90000005))
	assert.Equal(t, unhex(t, "30000005 00000096 000000 00 0000000493e0 000000001234 ffff 0000 7fffffff 00000009 01 01 80"+
		"6c6576656c2d32 6c6576656c2d33"+zeros(14*7)+"01020304050607"), r.policyPage(part, 0x30000005))
}

func TestStoreWithoutKeysIsOnlyNoSecurity(t *testing.T) {
	r := newRigWithMasterKey(t, simdisk.New(), nil)
	r.pointsTo(82, r.send(onRoot(wire.FlushOSD)))
	_, e := r.try(setting(onRoot(wire.SetAttributes), sizedAttr(wire.RootSecurity, 1)), 0)
	r.hasCode(0x2600, e)
}

// exchangeSeed is step 0 of SET MASTER KEY. It returns step 1, and the key that this will set.
func (r *keyedRig) exchangeSeed() (wire.MasterKeyStep, security.KeyPair) {
	own := security.NewExchange()
	reply := r.must(masterKeyStep(wire.MasterKeyStep{ClientValue: own.Public}))
	require.Equal(r, unhex(r, "00000100"), reply[:4])
	seed, err := own.Seed(reply[4:], r.system)
	require.NoError(r, err)
	step := wire.MasterKeyStep{Step: 1, Identifier: wire.KeyID{1}, ClientValue: own.Public, DeviceValue: reply[4:]}
	return step, keyAt(wire.MasterKey, 0).Derive(wire.HMACSHA256, seed)
}

func (r *keyedRig) manage(request wire.Request, key security.KeyPair) *wire.Error {
	_, e := r.sendWith(request, r.issueWith(key, forRoot(pDevMgmt|pPolSec|pGlobal)))
	return e
}

func TestSetMasterKey(t *testing.T) {
	for _, method := range signedMethods {
		r, old := newKeyedRig(t), keyAt(wire.MasterKey, 0)
		r.method = method
		r.hasCode(0x2C00, r.manage(masterKeyStep(wire.MasterKeyStep{Step: 1}), old), "before step 0")
		for _, value := range [][]byte{make([]byte, 256), append(make([]byte, 255), 1), bytes.Repeat([]byte{0xFF}, 256), {2}} {
			r.hasCode(0x2600, r.manage(masterKeyStep(wire.MasterKeyStep{ClientValue: value}), old))
		}
		step, next := r.exchangeSeed()
		r.pass(10*time.Second + time.Millisecond)
		r.hasCode(0x2C00, r.manage(masterKeyStep(step), next), "too late")
		step, next = r.exchangeSeed()
		r.connect()
		r.hasCode(0x2C00, r.manage(masterKeyStep(step), next), "another session")

		step, next = r.exchangeSeed()
		r.pointsTo(184, r.manage(masterKeyStep(step), old))
		r.hasCode(0x2600, r.manage(masterKeyStep(wire.MasterKeyStep{Step: 1, ClientValue: step.DeviceValue, DeviceValue: step.ClientValue}), next))
		r.pass(10 * time.Second)
		require.Nil(t, r.manage(masterKeyStep(step), next))
		r.hasCode(0x2C00, r.manage(masterKeyStep(step), next), "again")

		r.restartOn(r.disk.PowerLoss(rand.New(rand.NewPCG(1, 1)))) // with the first master key still in its options
		assert.Empty(t, r.keysThatAreSet())
		assert.Equal(t, step.Identifier[:], r.peek(0, 0, wire.RootMasterKeyID))
		r.pointsTo(184, r.manage(settingKey(wire.RootKey, 0), old))
		assert.Nil(t, r.manage(settingKey(wire.RootKey, 0), next))
	}
}

func TestKeysOutliveACopyAndARepair(t *testing.T) {
	r := newKeyedRig(t)
	r.close()
	r.dir = t.TempDir()
	r.open()
	r.connect()
	r.system = security.SystemID(r.peek(0, 0, wire.RootSystemID))
	r.must(settingKey(wire.RootKey, 0))
	r.setKeys(0)
	r.must(on(wire.CreatePartition, 0))
	r.setKeys(part)
	id := r.put("secured")
	r.secure(part, wire.AllData)
	used := r.sign(at(wire.Read, id, 0, 7)).Command
	require.Nil(t, r.senseOf(r.execute(used)))
	r.close()

	original := r.dir
	r.dir, r.options.MasterKey = t.TempDir(), nil
	require.NoError(t, os.CopyFS(r.dir, os.DirFS(original)))
	r.runSQL("DELETE FROM objects WHERE kind = 1")
	require.NotEmpty(t, r.check(true))
	r.pass(time.Second)
	r.open()
	defer r.close() // before its folder goes
	r.connect()
	assert.Equal(t, "secured", string(r.must(at(wire.Read, id, 0, 7))))
	r.hasCode(0x2407, r.senseOf(r.execute(used)))
	_, e := r.try(at(wire.Read, id, 0, 7), 7)
	r.pointsTo(82, e)
}

func TestKeysAndSeedsStaySecret(t *testing.T) {
	r, _ := newFurnishedRig(t)
	var seen bytes.Buffer
	r.options.Log = slog.New(slog.NewTextHandler(&seen, &slog.HandlerOptions{Level: slog.LevelDebug}))
	r.restartOn(r.disk.Kill())
	target := scsi.NewTarget(r.device, r.options.Log)
	target.Observe(observe.Trace(r.options.Log))
	r.nexus = target.Connect(scsi.Initiator{})
	r.execute(&scsi.Command{CDB: make([]byte, 6)})
	r.setKeys(part)
	r.execute(scsi.Submit(1, r.sign(settingKey(wire.WorkingKey, part)).Command))
	r.pointsTo(16, r.send(settingKey(wire.RootKey, part)))
	r.must(on(wire.CreateSnapshot, 0))
	all, err := takeDump(r.device)
	require.NoError(t, err)
	step, next := r.exchangeSeed()
	require.Nil(t, r.manage(masterKeyStep(step), next))
	r.close()
	assert.Contains(t, seen.String(), "SET KEY partition=0x10000 key=working version=0 identifier=6c6576656c2d33 security=alldata")
	fmt.Fprint(&seen, all.facts, next, r.issue(on(wire.Create, 0)), osdcmd.Options{MasterKey: firstMasterKey})

	secrets := [][]byte{step.ClientValue, step.DeviceValue, next.Authentication, next.Generation}
	for level := wire.MasterKey; level <= wire.WorkingKey; level++ {
		key, seed := keyAt(level, part), usualKey(level, part).Seed
		secrets = append(secrets, key.Authentication, key.Generation, seed[:])
	}
	for _, secret := range secrets {
		start := secret[:8]
		for _, form := range []string{string(start), fmt.Sprintf("%x", start), fmt.Sprint(wire.Uint(start)), strings.Trim(fmt.Sprintf("%d", start), "[]")} {
			assert.False(t, strings.Contains(seen.String(), form), "%q is shown", form)
		}
	}
}
