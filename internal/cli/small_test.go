package cli

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests straddle the limits of put's groups: files in one, and bytes in a file that joins one.
const (
	filesInGroup = 1000
	smallFile    = 64 << 10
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
	paths := s.writeMany(filesInGroup + 50)
	var all strings.Builder
	for i, path := range paths {
		data := path
		if i%100 == 7 {
			data = strings.Repeat(path, smallFile)[:[]int{0, smallFile, smallFile + 1}[i%3]]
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
	s.writeMany(filesInGroup + 50)
	s.ok("partition create small -a max-objects=1020")
	s.fails("put many -p small", "stopped after 1000 of 1050 files: ")
	s.prints("ls --count -p small", "1000")
}

func TestRefusedRemovalNamesTheObject(t *testing.T) {
	s := newShell(t)
	s.write("d/1")
	s.ok("put d")
	s.ok("snapshot create frozen")
	s.fails("rm -r d -p frozen", "d/1: ")
}
