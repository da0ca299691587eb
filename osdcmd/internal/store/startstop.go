package store

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
	"osdtarget/osdcmd/wire"
)

// finalCollectTime is how long Close goes on freeing space. The next start does the rest.
const finalCollectTime = 2 * time.Second

// start readies the store for commands, and records durably that it is running.
func (s *Store) start(isNew bool) (err error) {
	s.lockers.Store(&Lockers{})
	if isNew {
		if err := s.create(); err != nil {
			return err
		}
	}
	device, err := s.db.Device()
	if errors.Is(err, attrdb.ErrNoDevice) && s.options.keepStrays {
		device, err = s.remakeDevice()
	}
	if err != nil {
		return withAdvice(err)
	}
	s.state = state{device: device, nextPartition: device.NextPartition, nextObject: device.NextObject}
	if s.state.used, err = s.db.Used(); err != nil {
		return withAdvice(err)
	}
	if err := s.recover(&device); err != nil {
		return fmt.Errorf("recovering from a crash: %w", withAdvice(err))
	}
	device.Running, device.Boot = true, s.fs.Boot()
	s.state.device, s.isUnstarted = device, true
	if err := s.View((*Tx).publishState); err != nil {
		return withAdvice(err)
	}
	// A copy of a store on a full disk may have no room even for this, and can still be read.
	return ignoreFull(withAdvice(s.Reclaim(func(*Tx) error { return nil })))
}

// publishState loads what commands read without the mutex.
func (tx *Tx) publishState() error {
	policy, err := tx.Policy()
	if err != nil {
		return err
	}
	tx.s.policy.Store(policy)
	lockers, err := tx.Lockers()
	if err == nil {
		err = tx.loadJobs()
	}
	tx.s.lockers.Store(lockers)
	tx.s.jobs.Store(new(tx.s.state.jobs))
	return err
}

// withAdvice says what to do about damage that keeps a store from starting.
func withAdvice(err error) error {
	if errors.Is(err, attrdb.ErrCorrupt) || errors.Is(err, attrdb.ErrNoDevice) {
		return fmt.Errorf("%w; run 'osdtarget check --repair', or restore a backup", err)
	}
	return err
}

func newDevice() attrdb.Device {
	serial := make([]byte, 8)
	_, _ = rand.Read(serial) // it never fails
	return attrdb.Device{
		Serial:        hex.EncodeToString(serial),
		NextPartition: attrdb.ID(wire.FirstID), NextObject: attrdb.ID(wire.FirstID),
		NextBlob: 1, UnsettledFile: 1,
	}
}

// remakeDevice stands in for a record that a repair could not save. It assumes the worst.
func (s *Store) remakeDevice() (device attrdb.Device, err error) {
	device = newDevice()
	device.Running = true
	device.Shared, err = s.db.SharedBytes()
	return device, err
}

func (s *Store) create() error {
	err := s.files.Walk(0, func(file extent.File) error {
		if s.options.keepStrays {
			return nil
		}
		return fmt.Errorf("it has object data such as %s, but %s is missing or empty; "+
			"restore a backup, or run 'osdtarget check --repair' to save the data without its names", objstore.Name(file), attrdb.FileName)
	})
	if err != nil {
		return err
	}
	return s.Reclaim(func(tx *Tx) error {
		if err := s.db.CreateSchema(); err != nil {
			return err
		}
		s.state.device = newDevice()
		_, err := tx.Format(0)
		return err
	})
}

// stop records that the store was closed with everything durable.
func (s *Store) stop() error {
	if s.isUnstarted {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), finalCollectTime)
	defer cancel()
	if err := s.clearShelves(ctx); ctx.Err() == nil {
		s.logUpkeep(ctx, err)
	}
	_, next := s.newFiles.bounds()
	s.sealPack(next)
	if err := errors.Join(s.SaveAccesses(), s.settle()); err != nil {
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
	return s.SyncChanges()
}
