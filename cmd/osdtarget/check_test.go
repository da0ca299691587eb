package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCheck(t *testing.T) {
	s := newShell(t)
	s.fails("check", "there is no store in ./osd-data")
	server, url := serve(t, "osd-data", "--sync")
	s.stdin = "precious"
	s.ok("put - -n a --target " + url)
	s.fails("check", "stop its target first")
	require.NoError(t, server.Process.Kill())
	require.Error(t, server.Wait())
	s.prints("check", "No faults in ./osd-data")
	s.prints("check --json", "[]")

	files, err := filepath.Glob("osd-data/data/0/*")
	require.NoError(t, err)
	require.NoError(t, os.Rename(files[0], "osd-data/data/0/f"))
	status, stdout, stderr := s.run("check --repair")
	assert.Equal(t, 1, status)
	assert.Regexp(t, `^object 0x10000 in partition 0x10000: .*data/0/. is missing.*\ndata/0/f \(8 bytes\) belongs to no object.*\(repaired\)\n$`, stdout)
	assert.Equal(t, "osdtarget: found 2 faults and repaired 1\n", stderr)

	server, url = serve(t, "osd-data")
	s.fails("get a -o - --target "+url, "is missing")
	assert.Equal(t, "precious", s.ok("get data/0/f -p lost+found -o - --target "+url))
	s.ok("rm a --target " + url)
	stop(t, server, "osd-data")
}
