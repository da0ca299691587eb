package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/internal/server/secrets"
)

func TestLockersOverCHAP(t *testing.T) {
	s := newShell(t)
	s.write("a")
	s.writeSecrets()
	s.serveWith("--chap-file all")
	s.Setenv(secrets.FileEnv, "all")
	const alice, bob = " --chap-user alice", " --chap-user bob"
	s.prints("locker create vault -a users=alice --json"+alice, `{"created":true,"id":"0x10001","name":"vault"}`)
	s.prints("locker create vault --exist-ok"+alice, "Found partition vault as 0x10001")
	s.fails("locker create vault"+alice, "already has the name")
	s.ok("put a -p vault" + alice)
	assert.Equal(t, []string{"default"}, s.names("locker ls"+bob))
	for _, line := range []string{"ls -p vault", "ls -p 0x10001", "locker users vault bob", "locker reserve vault 1", "locker rm vault --yes"} {
		s.fails(line+bob, "no such partition")
	}
	s.prints("locker create vault"+bob, "Created partition vault as 0x10002")
	assert.Equal(t, []string{"a"}, s.names("ls -p vault"+alice))
	s.prints("locker create vault --exist-ok"+alice, "Found partition vault as 0x10001")
	s.ok("locker rm vault" + bob)
	s.fails("locker users vault alice,bob"+alice, "not commas")
	s.fails("locker users default alice"+alice, "add --yes")
	s.ok("locker users default alice --yes" + alice)
	s.fails("put a"+bob, "a locker of other users")
	s.fails("serve --listen 127.0.0.1:0 --admin rooot", "not one of the CHAP users")
	s.fails("format --yes"+bob, "only an administrator")
	s.fails("locker users vault bob"+alice, "lock you out")
	s.fails("locker users vault ''"+alice, "one word")
	s.fails("locker users vault bob --open"+alice, "not both")
	s.prints("locker users vault alice bob"+alice, "Partition vault is open to alice bob")
	s.prints("locker users vault --json"+bob, `{"id":"0x10001","users":["alice","bob"]}`)
	assert.Equal(t, []string{"a"}, s.names("ls -p vault"+bob))
	s.prints("locker users vault --open --json"+bob, `{"id":"0x10001","users":[]}`)
	s.prints("locker users vault --json"+bob, `{"id":"0x10001","users":[]}`)
	s.ok("locker rm vault --yes" + bob)
}

func TestLockerReserve(t *testing.T) {
	s := newShell(t)
	s.ok("locker create lab")
	s.prints("locker reserve default 70% --json", `{"deadline":null,"id":"0x10000","share":70,"size":null}`)
	s.fails("locker reserve lab 31", "30% is free")
	s.fails("locker reserve lab --size 1T --within 1h", "30% is free")
	for _, rest := range []string{"101", "half", "5 --size 1G --within 1h", "--size 1G", "--size 1G --within -1h"} {
		assert.Equal(t, exitUsage, s.fails("locker reserve lab "+rest, ""))
	}
	assert.Regexp(t, `reserved 6% of the device, to move 100 GiB by 2\S+Z\n`, s.ok("locker reserve lab --size 100G --within 1h"))
	assert.Regexp(t, `default .* 70 +-\n.* lab .* 6 +2\S+Z\n`, s.ok("locker ls"))
	s.prints("locker reserve lab 0", "Partition lab has reserved 0% of the device")
}

func TestCollectionsInMaps(t *testing.T) {
	s := newShell(t)
	s.write("a", "b")
	s.ok("collection create may")
	s.ok("collection create may --map runs")
	s.fails("collection create may --map runs", "already has the name")
	s.prints("collection create may --map runs --exist-ok", "Found collection may as 0x10001")
	s.ok("put a -c may")
	s.ok("put b -c may --map runs")
	assert.Equal(t, []string{"a"}, s.names("ls -c may"))
	assert.Equal(t, []string{"b"}, s.names("ls -c may --map runs"))
	s.ok("collection create copy --from may --map runs")
	s.ok("query 'length>0' --save all --map runs")
	assert.Equal(t, []string{"may", "copy", "all"}, s.names("collection ls --map runs"))
	s.fails("attr set collection:0x10001 name=copy", "already has the name")
	s.fails("ls -c all", "add --map runs")
	s.ok("query length --save all")
	s.ok("collection rm all")
	s.prints("collection rm-map runs --json", `{"collections_removed":3,"map":"runs"}`)
	s.fails("collection rm-map runs", "no map is named")
	assert.Equal(t, []string{"may"}, s.names("collection ls"))
	assert.Equal(t, []string{"a", "b"}, s.names("ls"))
}

func TestCDBFindByName(t *testing.T) {
	s := newShell(t)
	for _, step := range [][2]string{
		{"--text lab", "found: false"},
		{"--text lab --create --set max-objects=9 --get max-objects", "found: true id: 0x10000 created: true attributes: partition.max-objects: 9"},
		{"--text a --create -p default", "found: true id: 0x10000 created: true"},
		{"--text a --create -p default --kind collection --map runs", "found: true id: 0x10001 created: true"},
		{"--text a -p default --kind collection --map runs", "found: true id: 0x10001"},
	} {
		assert.Equal(t, step[1], s.cdbReply("find-by-name "+step[0]))
	}
	s.prints("cdb decode command osd.submit --json",
		`{"command":"FIND BY NAME","partition":"0x10000","kind":"collection","name":"a","map":"runs"}`)
	s.fails("cdb find-by-name", "needs the name")
	s.fails("cdb find-by-name --text a --kind root", "partition, collection or object")
}

func TestPlacementInAFolder(t *testing.T) {
	s := newShell(t)
	for _, flags := range []string{"--replicas 3", "--pool safe", "--stripe-unit 1MiB", "--stripe-count 4", "--replicas 3 --id 0x20000"} {
		s.fails("locker create vault "+flags, "--rados-data-pool")
	}
	s.fails("locker create vault --replicas 0", "cannot be 0 or empty")
	s.fails("locker create vault --pool a -a pool=b", "not both")
	s.fails("locker create vault --stripe-unit 5000", "power of two")
	assert.NotContains(t, s.names("locker ls"), "vault")
	s.ok("locker create vault")
	s.fails("locker create vault --exist-ok --replicas 3", "--rados-data-pool")
	s.fails("attr set partition:vault pool=safe", "fixed when a partition is created")
	s.write("a")
	s.ok("put a -a pool=mine -a replicas=7")
	s.prints("attr get a pool", "mine")
	assert.Contains(t, s.ok("locate a --json"), `"offset":0,"osds":[],"pool":null`)
}
