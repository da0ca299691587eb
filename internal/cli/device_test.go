package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestReadingANewDeviceCreatesNothing(t *testing.T) {
	s := newShell(t)
	for _, line := range []string{"ls", "ls -l", "collection ls", "partition ls", "query 'length>0'"} {
		s.prints(line)
		s.prints(line+" --json", "[]")
	}
	s.prints("ls --count", "0")
	s.fails("query 'temperature>1'", "only built-in ones so far")
	s.fails("get a", "no such object or folder: a")
	s.fails("stat 0x10000", "no such object: 0x10000")
	s.fails("ls -p lab", "no such partition: lab")
	assert.Regexp(t, `\npartitions +0\n`, s.ok("info"))
}

func TestPartitionsAndFormat(t *testing.T) {
	s := newShell(t)
	s.write("a")
	s.prints("partition create lab --id 0x20000 -a max-used=10M", "Created partition lab as 0x20000")
	s.fails("partition create lab", "already has the name")
	s.fails("partition create other --id 7", "not an ID")
	s.prints("attr get partition:lab max-used max-objects", "max-used     10485760", "max-objects  unlimited")
	s.ok("attr set partition:lab max-used=unlimited")
	s.ok("put a -p lab")
	s.prints("ls")
	assert.Equal(t, []string{"a"}, s.names("ls --partition 131072"))
	s.fails("partition rm lab", "add --yes")
	s.prints("partition rm lab --yes", "Removed partition lab")

	s.ok("attr set partition:default max-objects=1")
	s.ok("put a")
	s.fails("put a -n b", "quota")
	s.prints("flush", "Flushed")
	s.fails("format", "erases everything")
	s.fails("format --yes -p default", "every partition")
	assert.Equal(t, []string{"default"}, s.names("partition ls"))
	s.prints("format --yes --capacity 10MiB", "Formatted, with room for 10 MiB")
	s.prints("partition ls")
	s.ok("attr set device: name=bench")
	s.prints("attr get device: name", "bench")
}

func TestMistakesOnTheCommandLine(t *testing.T) {
	s := newShell(t)
	for line, words := range map[string]string{
		"qurey": "did you mean query?", "attr gte a": "did you mean get", "put": "PATH is missing (see 'osdtarget put --help')",
		"attr set a": "KEY=VALUE is missing", "cp a": "NAME is missing", "info x": `unexpected argument "x"`, "ls --bogus": "unknown flag",
	} {
		assert.Equal(t, exitUsage, s.fails(line, words), line)
	}
	assert.Contains(t, s.ok(""), "osdtarget demo")

	require.NoError(t, s.target.Close())
	assert.Equal(t, exitFailed, s.fails("ls", "no target is running at "+s.target.URL))
}
