package disk_test

import (
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
)

func TestSyncerFlushesOnlyWhatIsDirty(t *testing.T) {
	var s disk.Syncer
	fail := func() error { return syscall.EIO }
	assert.NoError(t, s.Sync(fail))
	s.Wrote()
	assert.ErrorIs(t, s.Sync(fail), syscall.EIO)
	assert.True(t, s.Dirty())

	mark := s.Mark()
	s.Wrote()
	s.Covered(mark)
	assert.True(t, s.Dirty(), "the second write came after the mark")
	require.NoError(t, s.Sync(func() error { return nil }))
	s.Covered(mark)
	assert.False(t, s.Dirty(), "an old mark takes nothing back")
}

func TestWritersDuringAFlushShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s disk.Syncer
		var writers sync.WaitGroup
		flushes, finish := 0, make(chan struct{})
		for range 10 {
			writers.Go(func() {
				s.Wrote()
				assert.NoError(t, s.Sync(func() error {
					flushes++
					<-finish
					return nil
				}))
			})
			synctest.Wait()
		}
		close(finish)
		writers.Wait()
		assert.Equal(t, 2, flushes)
		assert.False(t, s.Dirty())
	})
}
