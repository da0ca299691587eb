package objects

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/osdtest"
)

func TestObjectThatChangesOrGoesAfterTheListingCostsOnlyItself(t *testing.T) {
	t.Chdir(t.TempDir())
	var stderr strings.Builder
	s := session.New(nil, io.Discard, &stderr)
	s.Partition = osdtest.New(t).Client.Partition(client.DefaultPartition)
	store := func(name string, mode fs.FileMode) *client.Object {
		attrs := client.Attrs{local.StatKey: local.Stat{Mode: mode, ModTime: time.Now()}.Value()}
		object, err := s.Partition.Put(t.Context(), name, strings.NewReader(name), attrs)
		require.NoError(t, err)
		return object
	}
	store("t/changes", fs.ModeSymlink|0o777)
	goes := store("t/goes", 0o644)
	for _, letter := range "abcdefghijklmnopqrstuvwxyz" { // enough to travel in groups
		store("t/stays-"+string(letter), 0o644)
	}
	items, _, err := findItems(t.Context(), s, []string{"t"}, getOptions{})
	require.NoError(t, err)
	store("t/changes", 0o600)
	require.NoError(t, goes.Remove(t.Context()))

	from := fetcher{partition: s.Partition, bar: &progress.Bar{}}
	saved, err := from.saveAll(t.Context(), s, ".", items)
	require.EqualError(t, err, "2 objects could not be fetched")
	assert.Len(t, saved, 26)
	assert.Regexp(t, "^osdtarget: t/changes: .+\nosdtarget: t/goes: .+\n$", stderr.String())
	written, err := filepath.Glob("t/*")
	require.NoError(t, err)
	assert.Len(t, written, 26)
	_, err = os.Lstat("t/changes")
	assert.ErrorIs(t, err, fs.ErrNotExist)
}
