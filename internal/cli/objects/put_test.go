package objects

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/tree"
	"osdtarget/osdtest"
)

// inFolder returns a session on a new target, in a new folder with files that hold their own paths.
func inFolder(t *testing.T, stderr *strings.Builder, paths ...string) *session.Session {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("d", 0o777))
	for _, path := range paths {
		require.NoError(t, os.WriteFile(path, []byte(path), 0o666))
	}
	s := session.New(nil, &strings.Builder{}, stderr)
	s.OSD = osdtest.New(t).Client
	s.Partition = s.OSD.Partition(client.DefaultPartition)
	return s
}

// contents returns the data of each object by name.
func contents(t *testing.T, s *session.Session) map[string]string {
	found := map[string]string{}
	for entry, err := range s.Partition.Objects(t.Context(), "name") {
		require.NoError(t, err)
		var data strings.Builder
		_, err := s.Partition.Object(entry.ID).Download(t.Context(), &data)
		require.NoError(t, err)
		found[entry.Attrs["name"].String()] = data.String()
	}
	return found
}

func TestFilesThatChangeAfterThePlan(t *testing.T) {
	var stderr strings.Builder
	s := inFolder(t, &stderr, "d/fifo", "d/goes", "d/grows", "d/shrinks", "named")
	skips := &skipLog{printer: &s.Printer}
	send := (&sender{Session: s, links: tree.FollowLinks, skips: skips}).send
	plan, err := planPut(t.Context(), []string{"d"}, "", skips)
	require.NoError(t, err)
	long := strings.Repeat("x", smallLen+1)
	require.NoError(t, errors.Join(
		os.WriteFile("d/grows", []byte(long), 0o666), os.Truncate("d/shrinks", 2), os.Remove("d/goes"),
		os.Remove("d/fifo"), syscall.Mkfifo("d/fifo", 0o666),
	))
	require.NoError(t, send(t.Context(), plan))
	assert.Equal(t, map[string]string{"d/grows": long, "d/shrinks": "d/"}, contents(t, s))
	assert.EqualValues(t, len(long)+2, plan.storedSize())
	assert.Equal(t, "osdtarget: skipping d/fifo: it is not a regular file\nosdtarget: skipping d/goes: it has vanished\n", stderr.String())
	require.NoError(t, skips.err())

	alone, err := planPut(t.Context(), []string{"named"}, "", skips)
	require.NoError(t, err)
	together, err := planPut(t.Context(), []string{"named", "d/shrinks"}, "", skips)
	require.NoError(t, err)
	require.NoError(t, os.Remove("named"))
	assert.EqualError(t, send(t.Context(), alone), "named: it has vanished")
	require.NoError(t, send(t.Context(), together))
	assert.Error(t, skips.err(), "a file that was named is missed")
}

func TestLargeFilesEndAGroup(t *testing.T) {
	plan := &putPlan{}
	for range 5 {
		plan.add(plannedFile{size: commitBytes / 2})
	}
	assert.Len(t, plan.groups, 3)
}

func TestSyncHeedsWhatOthersDoAfterItsSurvey(t *testing.T) {
	var stderr strings.Builder
	s, ctx := inFolder(t, &stderr, "d/gone", "d/removed", "d/rewritten"), t.Context()
	require.NoError(t, syncFolder(ctx, s, "d", syncOptions{}))
	require.NoError(t, errors.Join(os.Remove("d/gone"), os.Chmod("d/removed", 0o400), os.Chmod("d/rewritten", 0o400), os.Chmod("d", 0o755)))
	job := &syncJob{Session: s, syncOptions: syncOptions{delete: true}, root: "d/", skips: &skipLog{printer: &s.Printer}}
	require.NoError(t, job.survey(ctx, "d"))
	job.decide()
	require.Len(t, job.toUpdate, 2)

	others := s.Partition.NewAtomicBatch()
	others.Set(client.Name("d/gone"), client.Attrs{"name": client.String("rescued")})
	others.Remove(client.Name("d/removed"))
	others.Write(client.Name("d/rewritten"), 0, []byte("!"))
	_, err := others.Commit(ctx)
	require.NoError(t, err)
	_, err = job.apply(ctx)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"rescued": "d/gone", "d/removed": "d/removed", "d/rewritten": "d/rewritten"}, contents(t, s))
}
