package store

import (
	"errors"
	"slices"
	"sync"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/extent"
	"osdtarget/objstore"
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

// collectGarbage frees the data that transactions have dropped.
func (s *Store) collectGarbage() error {
	s.upkeep.collecting.Lock()
	defer s.upkeep.collecting.Unlock()
	for after := int64(0); ; {
		batch, unused, err := s.garbageAfter(after)
		if err != nil || len(batch) == 0 {
			return err
		}
		after = batch[len(batch)-1].Entry
		if batch = slices.DeleteFunc(batch, func(g attrdb.Garbage) bool { return s.pins.holdsUp(g.Blob) }); len(batch) == 0 {
			continue
		}
		// Until the transactions are durable, power loss could bring the objects back without their data.
		if err := s.db.Sync(); err != nil {
			return err
		}
		if err := s.free(batch, unused); err != nil {
			return err
		}
		if err := s.Reclaim(func(*Tx) error { return each(batch, s.db.DropGarbage) }); err != nil {
			return err
		}
	}
}

func each[T any](items []T, do func(T) error) error {
	for _, item := range items {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}

// garbageAfter returns some garbage, and which of its blobs no object uses at all.
func (s *Store) garbageAfter(entry int64) (batch []attrdb.Garbage, unused map[extent.Blob]bool, err error) {
	unused = map[extent.Blob]bool{}
	err = s.View(func(*Tx) error {
		if batch, err = s.db.GarbageAfter(entry, garbageBatch); err != nil {
			return err
		}
		return each(batch, func(g attrdb.Garbage) error {
			end, err := s.db.BlobEnd(g.Blob)
			unused[g.Blob] = end == 0
			return err
		})
	})
	return batch, unused, err
}

func (s *Store) free(batch []attrdb.Garbage, unused map[extent.Blob]bool) error {
	for _, g := range batch {
		var err error
		if unused[g.Blob] {
			err = s.blobs.Remove(g.Blob)
		} else {
			err = s.blobs.Discard(g.Blob, g.At, g.Length)
		}
		if err != nil && !errors.Is(err, objstore.ErrDamaged) {
			return err
		}
	}
	return s.blobs.SyncNames()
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
