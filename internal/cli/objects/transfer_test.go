package objects

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/save"
	"osdtarget/internal/cli/session"
	"osdtarget/osdtest"
)

func TestFileThatGrowsOrGoesAfterThePlanIsStreamed(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("d", 0o777))
	for _, path := range []string{"d/grows", "d/shrinks", "gone"} {
		require.NoError(t, os.WriteFile(path, []byte(path), 0o666))
	}
	var stdout strings.Builder
	s := session.New(nil, &stdout, os.Stderr)
	s.Partition = osdtest.New(t).Client.Partition(client.DefaultPartition)
	plan, err := planPut(s, []string{"d"}, "")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile("d/grows", []byte("longer than it was"), 0o666))
	require.NoError(t, os.Truncate("d/shrinks", 2))
	require.NoError(t, putGroups(t.Context(), s, plan, nil))
	require.NoError(t, get(t.Context(), s, []string{"d"}, getOptions{destination: "-"}))
	assert.Equal(t, "longer than it wasd/", stdout.String())
	assert.EqualValues(t, 20, plan.totalSize())

	plan, err = planPut(s, []string{"gone"}, "")
	require.NoError(t, err)
	require.NoError(t, os.Remove("gone"))
	assert.EqualError(t, putGroups(t.Context(), s, plan, nil), "gone: no such file or directory")
}

func TestGroupsAreBoundedInBytes(t *testing.T) {
	plan, downloads := &putPlan{}, make([]*save.Item, 1000)
	for i := range downloads {
		plan.add(plannedFile{size: smallLen})
		downloads[i] = &save.Item{Entry: client.Entry{Attrs: client.Attrs{"length": client.Int(smallLen)}}}
	}
	assert.Len(t, plan.groups[0], groupBytes/smallLen)
	assert.Len(t, groupDownloads(downloads)[0], fetchBytes/smallLen)
}
