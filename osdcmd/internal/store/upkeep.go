package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

const (
	// settleInterval bounds how long a change waits for the disk, like the kernel's own writeback.
	settleInterval = 30 * time.Second
	// markInterval bounds how long the mark of a sync waits for the disk, and how long an unused data file stays open.
	markInterval = time.Second
	// collectDelay lets removals gather, so that they share one sync.
	collectDelay = 20 * time.Millisecond
	// quietTime is how long removals must pause before what is left is moved together.
	quietTime = time.Second
	// maxUnsettledFiles bounds how many files recovery looks at because one pack has been current for long.
	maxUnsettledFiles = 4096
)

// upkeep is two goroutines. The syncer saves what commands leave for later, and the collector frees space.
type upkeep struct {
	syncer, collector alarm
	stop              context.CancelFunc
	running           sync.WaitGroup
	// thinPacks is set when packs have lost segments since compaction last looked.
	thinPacks atomic.Bool
	// filesStay is held by whoever removes files or parts of them, and by whoever needs that not to happen.
	filesStay sync.Mutex
}

// alarm wakes a goroutine without waiting for it.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) wake() {
	select {
	case a <- struct{}{}:
	default:
	}
}

func (s *Store) startUpkeep() {
	ctx, stop := context.WithCancel(context.Background())
	s.upkeep.stop = stop
	s.upkeep.thinPacks.Store(true)
	s.upkeep.collector.wake() // the last process may have left work
	s.upkeep.running.Go(func() { s.keepSyncing(ctx) })
	s.upkeep.running.Go(func() { s.keepCollecting(ctx) })
}

func (s *Store) stopUpkeep() {
	if s.upkeep.stop != nil {
		s.upkeep.stop()
	}
	s.upkeep.running.Wait()
}

func (s *Store) logUpkeep(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		s.log.Error("background upkeep failed and will be tried again", "err", err)
	}
}

func (s *Store) keepSyncing(ctx context.Context) {
	settling, marking := time.NewTicker(settleInterval), time.NewTicker(markInterval)
	defer settling.Stop()
	defer marking.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-marking.C:
			_ = s.db.SyncMark() // a failure fails every later sync too, which reports it
			s.files.CloseIdle()
		case <-settling.C:
			s.logUpkeep(ctx, errors.Join(s.SaveAccesses(), s.settle()))
		case <-s.upkeep.syncer:
			s.logUpkeep(ctx, errors.Join(s.saveAccessesIfMany(), s.SyncChanges()))
		}
	}
}

// settle makes everything durable, so that recovery has nothing older to look at.
func (s *Store) settle() error {
	if _, next := s.newFiles.bounds(); next > maxUnsettledFiles {
		s.sealPack(next - maxUnsettledFiles)
	}
	lowest, _ := s.newFiles.bounds()
	if err := errors.Join(s.files.SyncAll(), s.SyncAllData()); err != nil {
		return err
	}
	s.overwrites.forgetClosed()
	err := s.Reclaim(func(tx *Tx) error {
		device := s.state.device
		device.UnsettledFile, device.NextBlob = max(device.UnsettledFile, lowest), s.newBlobs.upcoming()
		if device == s.state.device {
			return nil
		}
		return tx.setDevice(device)
	})
	if err := errors.Join(err, s.SyncChanges()); err != nil {
		return err
	}
	return ignoreFull(s.View(func(*Tx) error { return s.db.Checkpoint() }))
}

// ignoreFull is for work that can wait until the disk has room.
func ignoreFull(err error) error {
	if disk.IsFull(err) {
		return nil
	}
	return err
}

func (s *Store) keepCollecting(ctx context.Context) {
	retry, quiet := time.NewTicker(settleInterval), time.NewTimer(quietTime)
	defer retry.Stop()
	defer quiet.Stop()
	var lastSummed extent.Blob
	summing := newAlarm()
	summing.wake()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.upkeep.collector:
			pause(ctx, collectDelay)
			s.logUpkeep(ctx, s.clearShelves(ctx))
			quiet.Reset(quietTime)
		case <-quiet.C:
			s.logUpkeep(ctx, s.shrink(ctx))
		case <-retry.C:
			s.logUpkeep(ctx, errors.Join(s.clearShelves(ctx), s.shrink(ctx)))
			summing.wake()
		case <-summing:
			more, err := s.addChecksums(ctx, &lastSummed)
			s.logUpkeep(ctx, ignoreFull(err))
			if more {
				summing.wake()
			} else {
				lastSummed = 0
			}
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// shrink gives back the space that removals have left inside packs and inside the database.
func (s *Store) shrink(ctx context.Context) error {
	if !s.pins.isFrozen() && s.upkeep.thinPacks.Swap(false) {
		if err := s.compact(ctx); err != nil {
			s.upkeep.thinPacks.Store(true)
			return err
		}
	}
	more := true
	return ignoreFull(s.Repeat(ctx, func() bool { return !more }, func() (err error) {
		more, err = viewed(s, func(*Tx) (bool, error) { return s.db.Shrink() })
		return err
	}))
}
