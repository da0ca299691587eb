// Package store joins the database and the data files into objects that change
// atomically, and keeps the two in step across crashes.
//
// # Locks
//
// A caller first takes an object's lock with [Store.Lock], then reads in
// [Store.View] or changes in [Store.Update]. Those two share one mutex, so they
// are kept short: object data moves outside them, and long work goes in steps.
// shelves.go and jobs.go say how such work stays all or nothing.
//
// # Data
//
// The database says where each byte of an object is, and what its checksum is; see
// package extent. New bytes are written first, where nothing points to them yet, and
// the transaction then makes them part of the object. Bytes that replace others in a
// large object are written in place after it. So a command that is refused has changed
// nothing. A place in a blob serves one range of one object and is never used again,
// so dropped bytes stay dropped.
//
// A crash can part data from its checksums. How each kind of write tells that from damage is in
// proofs.go and overwrites.go, and recover.go acts on it.
//
// # Space
//
// A transaction only lists the data that it drops. The space returns in the
// background, once power loss can no longer undo that transaction.
package store

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/objstore"
)

// Limits of a store.
const (
	// MaxObjectLen keeps every file within what common file systems allow.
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
	fs      disk.FS
	files   *objstore.Store
	log     *slog.Logger
	serial  string
	options Options

	locks    lockTable
	cache    objectCache
	segments segmentCache
	accesses accessLog
	lockers  atomic.Pointer[Lockers]
	policy   atomic.Pointer[Policy]
	// jobs is state.jobs as of the last transaction.
	jobs atomic.Pointer[map[attrdb.ID]bool]

	newBlobs   blobCounter
	newFiles   fileCounter
	packer     packer
	proven     provenData
	overwrites overwriteTable
	// pins has the blobs that long readers need as they are, and beingWritten those that a write has staged changes to.
	pins, beingWritten pinTable
	upkeep             upkeep

	mu watchedMutex // guards the rest
	db *attrdb.DB
	// isUnstarted is set until a transaction has recorded that the store is running.
	isUnstarted bool
	closed      bool
	state       state
	containers  map[Key]*Object // a cache of the root, partitions and collections
	watchers    map[*watcher]struct{}
	stamps      stampTable
	deferred    deferred
	scratch     Object
	filling     []*Copy
	tx          Tx
}

// state is what a rollback must put back.
type state struct {
	device attrdb.Device
	used   uint64
	// The next IDs to choose. The device record has reserved some way beyond them.
	nextPartition, nextObject attrdb.ID
	// freeAheadIn, unless 0, is a partition that has no ID from nextObject on.
	freeAheadIn attrdb.ID
	// sizes changes whenever the length of a stored attribute may have.
	sizes uint64
	// jobs has the partitions that are half way through one.
	jobs map[attrdb.ID]bool
}

// Options adjust how a store is opened.
type Options struct {
	// Log hears of what recovery finds, and of faults that no command can report. Nil discards them.
	Log *slog.Logger
	// Clock tells the time. Nil means [time.Now].
	Clock func() time.Time
	// Inspect is for a store on a [disk.Overlay]. It leaves out all work that only improves the files.
	Inspect bool

	// keepStrays leaves files that belong to no object where they are, for a repair to find.
	keepStrays bool
}

// Open opens the store in fsys, making it or recovering it from a crash if need
// be. The store closes fsys, also when Open fails.
func Open(fsys disk.FS, opts Options) (*Store, error) {
	if opts.Inspect {
		return open(fsys, opts)
	}
	if err := rehearse(fsys); err != nil {
		return nil, errors.Join(err, fsys.Close())
	}
	s, err := open(fsys, opts)
	if err == nil {
		s.warnOfMissingPools()
		s.startUpkeep()
	}
	return s, err
}

// rehearse recovers in memory, so that a bad page on the way refuses the store before a byte of it has changed.
// Any other error is left for the real opening to meet.
func rehearse(fsys disk.FS) error {
	if names, err := fsys.List("."); err != nil || !slices.Contains(names, attrdb.MarkName) {
		return nil // it is new, or of format 1, whose pages have no checksums
	}
	s, err := open(disk.Overlay(fsys), Options{Inspect: true})
	if err == nil {
		err = s.Close()
	}
	if errors.Is(err, attrdb.ErrCorrupt) || errors.Is(err, attrdb.ErrDamaged) {
		return err
	}
	return nil
}

func open(fsys disk.FS, opts Options) (*Store, error) {
	if err := disk.CheckFinished(fsys); err != nil {
		return nil, errors.Join(err, fsys.Close())
	}
	s := newStore(disk.FailStop(fsys), opts)
	db, isNew, err := attrdb.Open(s.fs, s.dbOptions())
	if err != nil {
		s.files.Close()
		return nil, errors.Join(err, fsys.Close())
	}
	s.db = db
	if err := s.start(isNew); err != nil {
		return nil, errors.Join(err, s.release())
	}
	s.serial = s.state.device.Serial
	return s, nil
}

func newStore(fsys disk.FS, opts Options) *Store {
	s := &Store{
		fs: fsys, files: objstore.New(fsys), options: opts, log: cmp.Or(opts.Log, slog.New(slog.DiscardHandler)),
		containers: map[Key]*Object{}, watchers: map[*watcher]struct{}{},
	}
	s.proven.store, s.locks.locks = s.files, map[lockName]*lock{}
	s.packer.current = map[string]*openPack{}
	s.policy.Store(&Policy{})
	s.upkeep.collector, s.upkeep.syncer = newAlarm(), newAlarm()
	return s
}

func (s *Store) dbOptions() attrdb.Options {
	return attrdb.Options{Data: &s.proven, Log: s.log, Inspect: s.options.Inspect}
}

// Serial returns the serial number that the store got when it was made.
func (s *Store) Serial() string { return s.serial }

// SelfTest rewrites the device record and syncs it.
func (s *Store) SelfTest() error {
	if err := s.Reclaim(func(tx *Tx) error { return tx.setDevice(s.state.device) }); err != nil {
		return err
	}
	return s.SyncChanges()
}

// Close makes everything durable and closes the store. No command may be running.
func (s *Store) Close() error {
	if s.options.Inspect {
		return s.release()
	}
	s.stopUpkeep()
	return errors.Join(s.stop(), s.release())
}

func (s *Store) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	s.closed = true
	err := s.db.Close()
	s.files.Close()
	return errors.Join(err, s.fs.Close())
}
