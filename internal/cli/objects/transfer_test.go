package objects

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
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
	require.NoError(t, get(t.Context(), s, []string{"d"}, "-", nil))
	assert.Equal(t, "longer than it wasd/", stdout.String())
	assert.EqualValues(t, 20, plan.totalSize())

	plan, err = planPut(s, []string{"gone"}, "")
	require.NoError(t, err)
	require.NoError(t, os.Remove("gone"))
	assert.EqualError(t, putGroups(t.Context(), s, plan, nil), "gone: no such file or directory")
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

func TestFailedDownloadKeepsTheLocalFile(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("precious", []byte("precious"), 0o600))
	assertOnlyFileHolds := func(want string) {
		files, err := os.ReadDir(".")
		require.NoError(t, err)
		assert.Len(t, files, 1)
		got, err := os.ReadFile("precious")
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
	save := func(result error) error {
		return saveAll(t.Context(), ".", []download{{path: "precious"}}, func(context.Context, []download) []content {
			return []content{func(w io.Writer) error {
				_, err := io.WriteString(w, "new")
				return errors.Join(err, result)
			}}
		})
	}
	assert.ErrorIs(t, save(io.ErrUnexpectedEOF), io.ErrUnexpectedEOF)
	assertOnlyFileHolds("precious")
	require.NoError(t, save(nil))
	assertOnlyFileHolds("new")
	info, err := os.Stat("precious")
	require.NoError(t, err)
	assert.EqualValues(t, 0o600, info.Mode().Perm())
}
