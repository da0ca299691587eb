package cli

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func (s *shell) putText(text, rest string) {
	s.Helper()
	s.stdin = text + "\n"
	s.ok("put - " + rest)
}

func TestSnapshotsAndClones(t *testing.T) {
	s := newShell(t)
	s.putText("one", "-n a")
	s.prints("snapshot create monday", "Created snapshot monday of partition default as 0x10001")
	s.fails("clone create monday", "already has the name")
	s.prints("clone create trial -p monday --json", `{"id":"0x10002","name":"trial","source":"0x10001"}`)
	s.putText("two", "-n a")
	s.putText("three", "-n a -p trial")
	s.fails("rm a -p monday", "read-only")
	s.prints("get a -p monday -o -", "one")
	s.prints("fn run count a -p monday --expect 1G", "4")
	assert.Equal(t, []string{"monday"}, s.names("snapshot ls"))
	assert.Equal(t, []string{"trial"}, s.names("clone ls -p monday"))
	assert.Empty(t, s.names("clone ls -p default"))
	assert.Regexp(t, `trial +clone `, s.ok("partition ls"))

	s.fails("snapshot restore monday", "undoes all changes to partition default since snapshot monday; add --yes")
	s.fails("snapshot rm trial --yes", "not a snapshot")
	s.fails("snapshot rm default --yes", "not a snapshot")
	s.fails("clone detach nothing", "no such clone")
	s.prints("snapshot restore monday --yes", "Restored snapshot monday")
	s.prints("get a -o -", "one")
	s.putText("four", "-n a")
	s.ok("snapshot refresh monday --yes")
	s.ok("clone refresh trial --yes")
	s.fails("snapshot rm monday", "this removes monday and all in it; add --yes")
	s.ok("snapshot rm monday --yes")
	s.fails("clone refresh trial --yes", "has been removed")
	s.prints("clone detach trial", "Detached clone trial")
	s.prints("get a -p trial -o -", "four")
}

func TestVersions(t *testing.T) {
	s := newShell(t)
	s.putText("one", "-n a --versioned")
	s.stdin = "second\n"
	s.prints("put - -n a", "Stored a (7 B) as 0x10001, version 2")
	s.ok("append a")
	assert.Regexp(t, `^version +length +time\n0 +0 B .*\n1 +4 B .*\n2 +7 B .*\n3 +14 B +2\S+Z\n$`, s.ok("versions ls a"))
	assert.Regexp(t, `newest-version +3\n`, s.ok("stat a"))
	s.prints("get a --version 1 -o first", "Fetched a (4 B) to first")
	first, err := os.ReadFile("first")
	require.NoError(t, err)
	assert.Equal(t, "one\n", string(first))
	s.prints("versions rollback a 2", "a now has versions 0 to 4")
	s.prints("get a -o -", "second")
	s.prints("versions trim a 2 --json", `{"id":"0x10001","newest":4,"oldest":2}`)
	s.fails("get a --version 1 -o first", "versions 2 to 4, not 1")
	s.prints("versions keep a 1", "a now has versions 4 to 4")
	assert.Equal(t, exitUsage, s.fails("versions keep a many", "whole number"))

	s.fails("versions trim a 5", "the newest version is 4")
	s.putText("long line\nx", "-n a")
	s.ok("fn run grep a -o a -- x")
	s.prints("versions keep a 0", "a now has versions 6 to 6")
	s.prints("get a -o -", "x")

	s.putText("direct", "-n b")
	s.fails("versions ls b", "not versioned")
	s.fails("get a b --version 4", "one object")
	assert.Equal(t, []string{"a", "b"}, s.names("ls"))
}

func TestCpAndPutWithRecords(t *testing.T) {
	s := newShell(t)
	s.putText("one", "-n plain")
	s.ok("record write index 7 --text run7 --version 4 --create")
	s.putText("new data", "-n index")
	s.putText("newer data", "-n index --versioned")
	s.ok("cp index copy")
	s.prints("record read copy", "key  version  data", "7    4        run7")

	s.ok("partition create archive")
	s.ok("attr set index runs=3 site=north")
	s.ok("cp index index --to archive")
	s.prints("record read index -p archive", "key  version  data", "7    4        run7")
	s.prints("get index -p archive -o -", "newer data")
	assert.Equal(t, []string{"index"}, s.names("query runs=3 site=north -p archive"))
	s.fails("cp plain index --to archive", "already has the name")
	s.fails("cp plain other --to nowhere", "no such partition")

	status, _, stderr := s.run("cp plain index joined")
	assert.Zero(t, status)
	assert.Regexp(t, `^osdtarget: "?index"? has records, which a join does not copy\n$`, stderr)
	s.prints("record read joined --json", "[]")
}

func TestRecords(t *testing.T) {
	s := newShell(t)
	s.prints("record probe --json", "[]")
	s.fails("record write index 7 --text x", "--create makes it")
	s.prints("record write index 7 --text run7 --if-below 1 --create", "Wrote 1 record at version 1")
	s.fails("record write index 7 --text other --if-below 1", "the condition failed: 7 has version 1")
	s.stdin = "\xff\xfeccdd"
	s.prints("record write index 5..7 --while-below 1", "Wrote 2 records at version 1, and stopped at 7")
	s.prints("record read index", "key  version  data", "5    1        0xfffe", "6    1        cc", "7    1        run7")
	assert.Equal(t, "ccrun7", s.ok("record read index 6.. --raw"))

	const rename = "record apply index 'check 7 version=1' 'write 0xffffffffffffffff fork=2 text=run 7' 'reset 7'"
	s.prints(rename, "results:", "  op=check count=1 version=1", "  op=write count=1 version=1", "  op=reset count=1 version=1")
	s.fails(rename, "operation 1 failed, so nothing was changed")
	s.prints("record read index --fork 2 --json", "[", `  {"key":18446744073709551615,"text":"run 7","version":1}`, "]")
	s.prints("record probe index", "fork  records  version  length", "0     2        1        4 B", "2     1        1        5 B")
	s.prints("record probe index ..5 --json", "[", `  {"key":5,"length":2,"records":1,"version":1}`, "]")
	s.prints("record probe --json", "[", `  {"length":9,"object":"0x10000","records":3,"version":1}`, "]")
	assert.Contains(t, s.ok("record probe --partitions"), "0x10000")
	s.prints("record reset index 5", "Reset 1 record")
	s.prints("record reset index all --forks", "Reset 2 forks")

	s.fails("record write new 1..2 --text odd --create", "cannot be divided equally")
	assert.Equal(t, []string{"index"}, s.names("ls"))
	for _, rest := range []string{
		"read index 9..5", "read index five", "write index 1 --text a --version 1 --if-below 2", "probe --fork 1",
		"apply index write", "apply index 'jump 1'", "apply index 'read 1 text=a'", "apply index 'read 1 fork=-1'",
	} {
		assert.Equal(t, exitUsage, s.fails("record "+rest, ""), rest)
	}
}

func TestCDBHistory(t *testing.T) {
	s := newShell(t)
	s.putText("one", "-n a --versioned")
	const on = " -p default --object 0x10001"
	assert.Equal(t, "attributes: newest-version: 2", s.cdbReply("copy-to-version --source 0x10001 --source 0x10001 --get newest-version"+on))
	assert.Regexp(t, `^total: 1 versions: version=2 length=8 time=2\S+Z$`, s.cdbReply("list-versions --address 2"+on))
	assert.Equal(t, `data-length: 3 data: "one"`, s.cdbReply("read --length 3 --version 1"+on))
	assert.Equal(t, `results: op=write count=2 version=5 op=read count=1 version=5 entries=[{first=1 count=1 version=5 length=1 data="b"}]`,
		s.cdbReply("records --op 'write 0..1 version=5 text=ab' --op 'read 1 if-below=9'"+on))
	assert.Contains(t, s.ok("cdb decode command osd.submit"), "\n  op=read first=1 count=1 if-below=9\n")
	assert.Equal(t, "attributes: partition.name: \"s\"", s.cdbReply("create-snapshot -p default --object 0x20000 --set name=s --get name"))
}
