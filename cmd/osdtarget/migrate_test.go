package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMigrateBetweenFolders(t *testing.T) {
	s := newShell(t)
	server, url := serve(t, "old")
	s.putText("kept", "-n a -t "+url)
	s.fails("migrate old new", "stop its target first")
	stop(t, server, "old")
	s.fails("migrate old ./old/inside", "put the copy elsewhere")
	s.fails("migrate absent new", "no such file")
	assert.Regexp(t, `^Copied \d files \(.*\) from old to new\n$`, s.ok("migrate old new"))
	s.fails("migrate old new", "already has a store")
	s.fails("check new", "a folder goes after --dir")

	server, url = serve(t, "new")
	s.prints("get a -o - -t "+url, "kept")
	stop(t, server, "new")
}
