package cli

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFoldersRoundTrip(t *testing.T) {
	s := newShell(t)
	s.write("runs/may/é 1.dat", "runs/may/2.dat", "runs/top", "runs-old")
	require.NoError(t, errors.Join(os.Symlink("top", "runs/link"), os.Symlink(".", "runs/loop")))
	status, stdout, stderr := s.run("put runs/ runs-old")
	assert.Equal(t, []any{0, "Stored 5 objects (55 B)\n", "osdtarget: skipping runs/loop: it is a link to a folder\n"}, []any{status, stdout, stderr})
	assert.Equal(t, []string{"runs/may/2.dat", "runs/may/é 1.dat"}, s.names("ls runs/may"))

	s.prints("get runs -o out", "Fetched 4 objects (47 B) to out")
	assert.Equal(t, map[string]string{
		"may/é 1.dat": "runs/may/é 1.dat", "may/2.dat": "runs/may/2.dat", "top": "runs/top", "link": "runs/top",
	}, s.files("out/runs"))
	s.ok("get runs/may/ runs/top -o some")
	s.ok("get runs/top -o some/renamed")
	s.ok("get runs-old -o some")
	assert.Equal(t, map[string]string{
		"may/é 1.dat": "runs/may/é 1.dat", "may/2.dat": "runs/may/2.dat", "top": "runs/top", "renamed": "runs/top", "runs-old": "runs-old",
	}, s.files("some"))
	s.prints("get runs/may/2.dat", "Fetched runs/may/2.dat (14 B) to 2.dat")
	assert.Equal(t, "runs/topruns-old", s.ok("get runs/top runs-old -o -"))
	s.fails("get runs/top copy", "put -o before it")
	s.fails("put runs/top some/top", "would both be named top")

	s.fails("rm runs", "runs is a folder of 4 objects; add -r")
	s.fails("rm runs-old typo", "no such object or folder: typo")
	s.prints("rm -r runs runs/top", "Removed 4 objects")
	assert.Equal(t, []string{"runs-old"}, s.names("ls"))
}

func TestPutFromStandardInputReplaces(t *testing.T) {
	s := newShell(t)
	s.fails("put -", "needs a --name")
	s.stdin = "first"
	s.ok("put - --name log -a kept=1")
	s.stdin = "second"
	s.prints("put - --name log --json", `[{"id":"0x10000","length":6,"name":"log"}]`)
	assert.Equal(t, "second", s.ok("get log -o -"))
	s.prints("ls -a kept", "id       name  kept", "0x10000  log   1")
}

func TestFailedFolderPutLeavesNothing(t *testing.T) {
	s := newShell(t)
	s.write("runs/1", "runs/2", "runs/3")
	s.ok("partition create small -a max-objects=2")
	s.fails("put runs -p small", "quota")
	s.prints("ls -p small")
}

func TestGetStaysInsideItsDestination(t *testing.T) {
	s := newShell(t)
	s.plant(0x10000, "up/../../escaped")
	s.plant(0x10001, "slash//etc/escaped")
	s.plant(0x10002, "..")
	s.plant(0x10003, "../escaped")
	s.plant(0x10004, "linked/escaped")
	s.plant(0x10005, "/rooted/file")
	for _, ref := range []string{"up", "slash", "..", "../", "/"} {
		s.fails("get "+ref+" -o box/out/", "not safe as a path")
	}
	require.NoError(t, errors.Join(os.MkdirAll("box/out", 0o777), os.Symlink("..", "box/out/linked")))
	s.fails("get linked -o box/out", "cannot write")
	s.fails("get ../escaped linked/escaped -o box/out", "would both be written")
	assert.Empty(t, s.files("."))

	s.ok("get ../escaped /rooted -o box/out")
	s.ok("get id:0x10002 -o box/out/dots")
	assert.Equal(t, map[string]string{"box/out/escaped": "", "box/out/rooted/file": "", "box/out/dots": ""}, s.files("."))
}

func TestNamesAndIDs(t *testing.T) {
	s := newShell(t)
	s.plant(0x20000, "123456")
	s.prints("attr get 123456 id", "0x20000")
	s.prints("attr get 131072 name", "123456")
	s.plant(123456, "other")
	s.fails("rm 123456", "write name:123456 or id:123456")
	s.prints("attr get name:123456 id", "0x20000")
	s.prints("attr get id:123456 name", "other")
	s.plant(0xFFFFFFFFFFFFFFF0, "other")
	s.fails("rm other", `2 objects are named "other"; use an ID: 0x1e240, 0xfffffffffffffff0`)
	s.prints("rm 18446744073709551600 --json", `[{"id":"0xfffffffffffffff0","name":"other"}]`)
}

func TestTextFromTheDeviceIsEscaped(t *testing.T) {
	s := newShell(t)
	s.plant(0x10000, "a\x1b[2J\n\u009b\u202e\xff")
	s.prints("ls -a name", "id       name", `0x10000  "a\x1b[2J\n\u009b\u202e\xff"`)
	assert.Contains(t, s.ok("ls --json"), `"a\u001b[2J\n\u009b\u202e`)
	assert.Contains(t, s.ok("stat 0x10000"), `"a\x1b[2J`)
	s.fails("put \x1b[2J", `\x1b[2J`)
}

func TestEditsInPlace(t *testing.T) {
	s := newShell(t)
	s.write("0123456789")
	s.ok("put 0123456789 -n a -a t=1")
	s.stdin = "abc"
	s.prints("append a", "Appended 3 bytes to a at offset 10")
	s.prints("punch a 1 2", "a now has 11 bytes")
	s.ok("clear a 0x2 1")
	s.ok("truncate a 10")
	s.ok("cp a a b")
	s.fails("cp a b", "already has the name b")
	assert.Equal(t, "03\x0056789ab03\x0056789ab", s.ok("get b -o -"))
	s.prints("attr get b t", "1")
	s.ok("truncate b 0")
	s.ok("truncate b 10G")
	s.prints("map b", "offset  length       content", "0       10737418240  hole")
	s.fails("truncate b big", "not a size")

	s.prints("atomic add a 5", "0")
	s.prints("atomic add a -- -1", "5")
	s.prints("atomic add a", "4")
	s.ok("atomic swap a 0 7")
	s.fails("atomic swap a 0 8", "is 7, not 0")
}
