//go:build rados

package rados

import (
	"encoding/json"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/cephtest"
)

func TestMain(m *testing.M) { cephtest.Main(m) }

// takeOver opens a store as if its writer's lease had run out.
func takeOver(t *testing.T, from *FS, config Config) *FS {
	from.lease.lose("paused")
	from.lease.renewing.Wait()
	require.NoError(t, from.lease.client.unlock(leaseObject))
	return mustOpen(t, config)
}

func mustOpen(t *testing.T, config Config) *FS {
	s, err := Open(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() }) // the test may have closed it
	return s
}

// unblock removes a writer's blocklist entries, and returns how long they had left.
func unblock(t *testing.T, s *FS) (left time.Duration) {
	cluster, addresses := cephtest.Shared(t), strings.Fields(s.lease.address)
	output, err := cluster.Run("ceph", "osd", "blocklist", "ls", "--format", "json")
	require.NoError(t, err)
	var entries []struct{ Addr, Until string }
	require.NoError(t, json.NewDecoder(strings.NewReader(output[strings.Index(output, "["):])).Decode(&entries))
	for _, entry := range entries {
		if !slices.ContainsFunc(addresses, func(a string) bool { return strings.HasSuffix(a, entry.Addr) }) {
			continue
		}
		until, err := time.Parse("2006-01-02T15:04:05.999999-0700", entry.Until)
		require.NoError(t, err)
		left = max(left, time.Until(until))
		_, err = cluster.Run("ceph", "osd", "blocklist", "rm", entry.Addr)
		require.NoError(t, err)
	}
	require.NoError(t, s.lease.client.catchUp())
	return left
}

func put(text string) change { return change{edits: []edit{{data: []byte(text)}}} }

// The first writer's requests are past its own check of the lease, and its blocklist entries are gone.
func TestEpochsOutlastTheBlocklist(t *testing.T) {
	config := Config{Pool: cephtest.NewPool(), ConfFile: cephtest.Shared(t).Conf}
	first := mustOpen(t, config)
	for _, object := range []string{"read", "written", "read after a restart", "untouched"} {
		require.NoError(t, first.apply(object, put("first")))
	}
	require.NoError(t, first.makeFolder("listed"))
	content := func(s *FS, object string) string {
		p := make([]byte, 16)
		n, err := s.lease.stamper.read(object, p, 0)
		require.NoError(t, err)
		return string(p[:n])
	}

	second := takeOver(t, first, config)
	assert.Equal(t, "first", content(second, "read"))
	require.NoError(t, second.apply("written", put("second")))
	require.NoError(t, second.apply("made", put("second")))
	_, err := second.List(".")
	require.NoError(t, err)
	require.NoError(t, second.Close())
	third := mustOpen(t, config)
	assert.Equal(t, "first", content(third, "read after a restart"))
	assert.InDelta(t, time.Hour, unblock(t, first), float64(5*time.Minute))

	late := first.lease.stamper
	require.NoError(t, late.apply("untouched", put("late!")), "only epochs may be in the way now")
	changes := []change{put("zombie"), {remove: true}, {edits: []edit{{clears: 3}}}, {setKeys: map[string]string{"name/zombie": ""}}}
	for object, want := range map[string]string{"read": "first", "read after a restart": "first", "written": "second", "made": "second", folderObject("."): ""} {
		for _, c := range changes {
			assert.ErrorIs(t, late.apply(object, c), syscall.ECANCELED, object)
		}
		assert.Equal(t, want, content(third, object))
	}
}

func TestAWriterWithoutEpochsIsBlocklistedForYears(t *testing.T) {
	config := Config{Pool: cephtest.NewPool(), ConfFile: cephtest.Shared(t).Conf}
	first := mustOpen(t, config)
	pool, namespace := config.Split()
	_, err := cephtest.Shared(t).Run("rados", "-p", pool, "-N", namespace, "rmxattr", leaseObject, epochAttribute)
	require.NoError(t, err)
	takeOver(t, first, config)
	assert.Greater(t, unblock(t, first), 9*365*24*time.Hour)
}
