package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

// writeMany makes files many/0000 and so on.
func (s *shell) writeMany(count int) (paths []string) {
	for i := range count {
		paths = append(paths, fmt.Sprintf("many/%04d", i))
	}
	s.write(paths...)
	return paths
}

func TestManyFilesOfMixedSizesRoundTrip(t *testing.T) {
	s := newShell(t)
	paths := s.writeMany(groupLen + 50)
	var all strings.Builder
	for i, path := range paths {
		data := path
		if i%100 == 7 {
			data = strings.Repeat(path, smallLen)[:[]int{0, smallLen, smallLen + 1}[i%3]]
			require.NoError(t, os.WriteFile(path, []byte(data), 0o666))
		}
		all.WriteString(data)
	}
	s.ok("collection create c")
	assert.Equal(t, paths, s.names("put many -c c -a t=1"))
	assert.Equal(t, paths, s.names("put many"))
	s.prints("query t=1 -c c --count", fmt.Sprint(len(paths)))
	assert.Equal(t, paths, s.names("get many -o out"))
	assert.Equal(t, s.files("many"), s.files("out/many"))
	assert.True(t, all.String() == s.ok("get many -o -"))
	s.prints("rm many/0000 name:many/0001 many/0000", "Removed 2 objects")
	s.prints("rm -r many", "Removed 1,048 objects")
	s.prints("ls")
}

func TestFailedPutKeepsTheFinishedGroups(t *testing.T) {
	s := newShell(t)
	s.writeMany(groupLen + 50)
	s.plant(0x10000, "many/1020")
	s.plant(0x10001, "many/1020")
	s.fails("put many", `stopped after 1000 of 1050 files: many/1020: 2 objects are named "many/1020"`)
	s.prints("ls --count", "1002")
}

func TestFileThatGrowsOrGoesAfterThePlanIsStreamed(t *testing.T) {
	s := newShell(t)
	s.write("d/grows", "d/shrinks", "gone")
	a := &app{stderr: os.Stderr, partition: s.target.Client.Partition(client.DefaultPartition)}
	plan, err := a.planPut([]string{"d"}, "")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile("d/grows", []byte("longer than it was"), 0o666))
	require.NoError(t, os.Truncate("d/shrinks", 2))
	require.NoError(t, a.putGroups(t.Context(), plan, nil))
	assert.Equal(t, "longer than it wasd/", s.ok("get d -o -"))
	assert.EqualValues(t, 20, plan.totalSize())

	plan, err = a.planPut([]string{"gone"}, "")
	require.NoError(t, err)
	require.NoError(t, os.Remove("gone"))
	assert.EqualError(t, a.putGroups(t.Context(), plan, nil), "gone: no such file or directory")
}

func TestRefusedRemovalNamesTheObject(t *testing.T) {
	s := newShell(t)
	s.write("d/1")
	s.ok("put d")
	s.ok("snapshot create frozen")
	s.fails("rm -r d -p frozen", "d/1: ")
}

func TestGroupsAreBoundedInBytes(t *testing.T) {
	plan, downloads := &putPlan{}, make([]download, 1000)
	for i := range downloads {
		plan.add(plannedFile{size: smallLen})
		downloads[i].Attrs = client.Attrs{"length": client.Int(smallLen)}
	}
	assert.Len(t, plan.groups[0], groupBytes/smallLen)
	assert.Len(t, groupDownloads(downloads)[0], fetchBytes/smallLen)
}
