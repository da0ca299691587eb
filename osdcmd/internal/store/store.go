// Package store joins the database and the data files into objects that change
// atomically, and keeps the two in step across crashes.
//
// # Locks
//
// A caller first takes an object's lock with [Store.Lock], then reads in
// [Store.View] or changes in [Store.Update]. Those two share one mutex, so they
// are kept short: object data moves outside them, and long scans go in steps.
//
// # Data
//
// The database says where each byte of an object is. Bytes that fill a hole are
// written first, where nothing points to them yet, and the transaction then makes
// them part of the object. Bytes that replace others are written in place after
// it. So a command that is refused has changed nothing. A place in a blob serves
// one range of one object and is never used again, so dropped bytes stay dropped.
//
// # Space
//
// A transaction only lists the data that it drops. The files go in the
// background, once power loss can no longer undo that transaction.
package store

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/disk"
	"osdtarget/objstore"
)

// Limits of a store.
const (
	// MaxObjectLen keeps every blob within what common file systems allow.
	MaxObjectLen = 8 << 40
	// MaxExtents is the most separate runs of data in one object.
	MaxExtents = 1 << 20
)

// The errors that callers tell apart. Most come wrapped, with the details.
var (
	ErrNoPartition = errors.New("no such partition")
	ErrNoObject    = errors.New("no such object")
	ErrExists      = errors.New("the ID is taken")
	ErrQuota       = errors.New("quota reached")
	ErrClosed      = errors.New("the store is closed")
)

// Key identifies an object of any kind.
type Key = attrdb.Key

// Store is an open store. It is safe for concurrent use.
type Store struct {
	fs     disk.FS
	blobs  *objstore.Store
	log    *slog.Logger
	serial string

	locks    lockTable
	cache    objectCache
	accesses accessLog
	newBlobs blobAllocator
	pins     pinTable
	ordered  orderedData
	lockers  atomic.Pointer[Lockers]
	upkeep   upkeep

	mu         sync.Mutex // guards the rest
	db         *attrdb.DB
	closed     bool
	state      state
	containers map[Key]*Object // a cache of the root, partitions and collections
	watchers   map[*watcher]struct{}
	tx         Tx
}

// state is what a rollback must put back.
type state struct {
	device attrdb.Device
	used   uint64
	// The next IDs to choose. The device record has reserved some way beyond them.
	nextPartition, nextObject attrdb.ID
	// clearAhead, unless 0, is a partition that has no ID from nextObject on.
	clearAhead attrdb.ID
	// sizes changes whenever the length of a stored attribute may have.
	sizes uint64
}

// Open opens the store in fsys, making it or recovering it from a crash if need
// be. The store closes fsys, also when Open fails.
func Open(fsys disk.FS, log *slog.Logger) (*Store, error) {
	if err := disk.CheckFinished(fsys); err != nil {
		return nil, errors.Join(err, fsys.Close())
	}
	fsys = disk.FailStop(fsys)
	s := &Store{
		fs: fsys, blobs: objstore.New(fsys), log: log,
		containers: map[Key]*Object{}, watchers: map[*watcher]struct{}{},
	}
	var isNew bool
	var err error
	s.ordered.blobs = s.blobs
	if s.db, isNew, err = attrdb.Open(fsys, attrdb.Options{Data: &s.ordered, Log: log}); err != nil {
		s.blobs.Close()
		return nil, errors.Join(err, fsys.Close())
	}
	if err := s.start(isNew); err != nil {
		return nil, errors.Join(err, s.release())
	}
	s.serial = s.state.device.Serial
	s.startUpkeep()
	return s, nil
}

// Serial returns the serial number that the store got when it was made.
func (s *Store) Serial() string { return s.serial }

// SelfTest rewrites the device record and syncs it.
func (s *Store) SelfTest() error {
	if err := s.Reclaim(func(tx *Tx) error { return tx.setDevice(s.state.device) }); err != nil {
		return err
	}
	return s.db.Sync()
}

// Close makes everything durable and closes the store. No command may be running.
func (s *Store) Close() error {
	s.stopUpkeep()
	return errors.Join(s.stop(), s.release())
}

func (s *Store) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	err := s.db.Close()
	s.blobs.Close()
	return errors.Join(err, s.fs.Close())
}

// Now returns the time as timestamps hold it.
func Now() attrdb.Millis { return attrdb.Millis(time.Now().UnixMilli()) }
