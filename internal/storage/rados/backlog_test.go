//go:build rados

package rados

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/internal/testing/cephtest"
)

func openWithBacklog(t *testing.T) (s *FS, config Config, journal disk.File) {
	config = Config{Pool: cephtest.NewPool(), ConfFile: cephtest.Shared(t).Conf}
	s = mustOpen(t, config)
	s.AllowBacklog()
	journal, err := s.Create(sqlite.JournalName)
	require.NoError(t, err)
	require.NoError(t, journal.Allocate(100))
	return s, config, journal
}

func TestNothingOvertakesTheBacklog(t *testing.T) {
	t.Parallel()
	s, _, journal := openWithBacklog(t)
	data, err := s.Create("data/0/1")
	require.NoError(t, err)
	inCeph := func() byte {
		first := []byte{0}
		_, err := s.lease.client.read("stripe:"+sqlite.JournalName+":0", first, 0)
		require.NoError(t, err)
		return first[0]
	}
	write := func() error { _, err := data.WriteAt([]byte("data"), 0); return err }
	for i, next := range []func() error{
		s.Settle, s.SyncAll, journal.Sync,
		func() error { _, err := journal.ReadAt([]byte{0}, 0); return err },
		write, // which grows the file
		write,
		func() error { return data.Truncate(1) },
		func() error { _, err := s.Create("data/0/2"); return err },
		func() error { return s.Rename("data/0/2", "data/0/3") },
		func() error { return s.Remove("data/0/3") },
	} {
		_, err := journal.WriteAt([]byte{byte(i + 1)}, 0)
		require.NoError(t, err)
		require.EqualValues(t, i, inCeph())
		require.NoError(t, next())
		require.EqualValues(t, i+1, inCeph())
	}
}

func TestABacklogThatCephRefusesEndsTheStore(t *testing.T) {
	t.Parallel()
	s, config, journal := openWithBacklog(t)
	_, err := journal.WriteAt([]byte("record"), 0)
	require.NoError(t, err)
	pool, namespace := config.Split()
	require.NoError(t, cephtest.Shared(t).Script("rados -p "+pool+" -N "+namespace+" rm stripe:"+sqlite.JournalName+":0"))
	assert.ErrorIs(t, s.Settle(), ErrLost)
	assert.ErrorIs(t, s.Settle(), ErrLost)
}
