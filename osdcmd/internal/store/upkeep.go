package store

import (
	"errors"
	"slices"
	"sync"
	"time"

	"osdtarget/internal/extent"
)

const (
	// settleInterval bounds how long data and access times wait for the disk, like the kernel's own writeback.
	settleInterval = 30 * time.Second
	// collectDelay lets removals gather, so that they share one sync.
	collectDelay = 20 * time.Millisecond
	// maxUnsyncedBlobs is where settling starts early, to bound memory and recovery time.
	maxUnsyncedBlobs = 1 << 15
	garbageBatch     = 4096
)

// upkeep is the goroutine that frees space and saves what commands leave for later.
type upkeep struct {
	wake, stop chan struct{}
	running    sync.WaitGroup
	// collecting lets one caller at a time work on the garbage list.
	collecting sync.Mutex
}

func (s *Store) startUpkeep() {
	s.upkeep.wake, s.upkeep.stop = make(chan struct{}, 1), make(chan struct{})
	s.wakeUpkeep() // a crash may have left garbage
	s.upkeep.running.Go(s.keepUp)
}

func (s *Store) stopUpkeep() {
	close(s.upkeep.stop)
	s.upkeep.running.Wait()
}

func (s *Store) wakeUpkeep() {
	select {
	case s.upkeep.wake <- struct{}{}:
	default:
	}
}

func (s *Store) keepUp() {
	ticker := time.NewTicker(settleInterval)
	defer ticker.Stop()
	for {
		due := false
		select {
		case <-s.upkeep.stop:
			return
		case <-ticker.C:
			due = true
		case <-s.upkeep.wake:
			select {
			case <-s.upkeep.stop:
				return
			case <-time.After(collectDelay):
			}
		}
		err := s.collectGarbage()
		if s.ordered.unconfirmed() > maxUnconfirmed {
			err = errors.Join(err, s.confirm())
		}
		if due || s.accesses.len() >= maxUnsavedAccesses {
			err = errors.Join(err, s.SaveAccesses())
		}
		if due || s.blobs.Tracked() > maxUnsyncedBlobs {
			err = errors.Join(err, s.settle())
		}
		if err != nil {
			s.log.Error("background upkeep failed and will be tried again", "err", err)
		}
	}
}

// settle makes all data durable, so that recovery has nothing older to look at.
func (s *Store) settle() error {
	lowest := s.newBlobs.lowestUnsettled()
	if err := s.syncBlobs(); err != nil {
		return err
	}
	return s.Reclaim(func(tx *Tx) error {
		device := s.state.device
		if device.UnsettledBlob == lowest {
			return nil
		}
		device.UnsettledBlob = lowest
		return tx.setDevice(device)
	})
}

// syncBlobs makes all data durable, and takes the unsynced mark off the blobs that have stayed so.
func (s *Store) syncBlobs() error {
	if err := s.blobs.SyncAll(); err != nil {
		return err
	}
	var marked []extent.Blob
	err := s.View(func(*Tx) (err error) {
		marked, err = s.db.Unsynced()
		return err
	})
	for blobs := range slices.Chunk(marked, garbageBatch) {
		if err != nil {
			break
		}
		err = s.Reclaim(func(*Tx) error {
			for _, blob := range blobs {
				if s.blobs.Dirty(blob) {
					continue
				}
				if err := s.db.MarkSynced(blob); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return err
}
