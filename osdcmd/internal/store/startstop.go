package store

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"

	"osdtarget/attrdb"
	"osdtarget/internal/extent"
	"osdtarget/objstore"
	"osdtarget/osdcmd/wire"
)

// start readies the store for commands, and records durably that it is running.
func (s *Store) start(isNew bool) (err error) {
	s.lockers.Store(&Lockers{})
	if isNew {
		if err := s.create(); err != nil {
			return err
		}
	}
	device, err := s.db.Device()
	if err != nil {
		return err
	}
	s.state = state{device: device, nextPartition: device.NextPartition, nextObject: device.NextObject}
	if s.state.used, err = s.db.Used(); err != nil {
		return err
	}
	if device.Running {
		if err := s.recoverFromCrash(&device); err != nil {
			return fmt.Errorf("recovering from a crash: %w", err)
		}
	}
	s.newBlobs.next = device.UnsettledBlob
	device.Running, device.Boot = true, s.fs.Boot()
	if err := s.Reclaim(func(tx *Tx) error {
		tx.lockersChanged = true
		return tx.setDevice(device)
	}); err != nil {
		return err
	}
	return s.db.Sync()
}

func (s *Store) create() error {
	err := s.blobs.Walk(0, func(blob extent.Blob) error {
		return fmt.Errorf("it has object data such as %s, but %s is missing or empty", objstore.Name(blob), attrdb.FileName)
	})
	if err != nil {
		return err
	}
	serial := make([]byte, 8)
	_, _ = rand.Read(serial) // it never fails
	return s.Reclaim(func(tx *Tx) error {
		if err := s.db.CreateSchema(); err != nil {
			return err
		}
		s.state.device = attrdb.Device{
			Serial:        hex.EncodeToString(serial),
			NextPartition: attrdb.ID(wire.FirstID), NextObject: attrdb.ID(wire.FirstID),
			UnsettledBlob: 1,
		}
		_, err := tx.Format(0)
		return err
	})
}

// recoverFromCrash brings the files in line with the database, which SQLite has already recovered.
func (s *Store) recoverFromCrash(device *attrdb.Device) error {
	// What the killed process wrote may be only in the page cache, and we cannot know what that was.
	if err := s.fs.SyncAll(); err != nil {
		return err
	}
	if boot := s.fs.Boot(); boot == "" || boot != device.Boot {
		if err := s.extendUnsynced(); err != nil {
			return err
		}
	}
	last, err := s.db.LastBlob()
	if err != nil {
		return err
	}
	err = s.blobs.Walk(device.UnsettledBlob, func(blob extent.Blob) error {
		last = max(last, blob)
		if used, err := s.db.IsBlobUsed(blob); err != nil || used {
			return err
		}
		return s.blobs.Remove(blob) // its transaction never committed
	})
	if err != nil {
		return err
	}
	device.UnsettledBlob = max(device.UnsettledBlob, last+1)
	// Older blobs may hold bytes of lost writes in their holes, so nothing new goes there.
	device.AppendableBlob = device.UnsettledBlob
	return s.syncBlobs()
}

// extendUnsynced mends the blobs whose growth power loss took while it spared
// the transaction. The lost bytes were holes before, and read as zeros again.
func (s *Store) extendUnsynced() error {
	blobs, err := s.db.Unsynced()
	if err != nil {
		return err
	}
	for _, blob := range blobs {
		end, err := s.db.BlobEnd(blob)
		if err == nil && end > 0 {
			if err = s.blobs.Verify(blob, end); errors.Is(err, objstore.ErrDamaged) {
				s.log.Warn("power loss took writes that were never flushed", "file", objstore.Name(blob))
				err = s.blobs.Extend(blob, end)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// stop records that the store was closed with everything durable.
func (s *Store) stop() error {
	if err := errors.Join(s.collectGarbage(), s.SaveAccesses()); err != nil {
		return err
	}
	if err := s.settle(); err != nil {
		return err
	}
	err := s.Reclaim(func(tx *Tx) error {
		device := s.state.device
		device.Running, device.NextPartition, device.NextObject = false, s.state.nextPartition, s.state.nextObject
		return tx.setDevice(device)
	})
	if err != nil {
		return err
	}
	return s.confirm()
}
