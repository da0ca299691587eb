package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// maxContainers bounds the cache of the root, partitions and collections.
const maxContainers = 4096

// Tx is access to the store, valid within one call of View or Update.
type Tx struct {
	s *Store
	// Now is the time that changes are stamped with, unless KeepTimes is set.
	Now       attrdb.Millis
	KeepTimes bool
	// UsedChange is by how much the transaction has changed the used capacity so far.
	UsedChange int64

	dirty          []*Object
	chunks         []extent.Chunk // whose segments have changed
	packs          []attrdb.Pack  // what to add to each
	stages         []*stage
	changed        bool
	madeGarbage    bool
	thinnedPacks   bool
	hasProofs      bool
	lockersChanged bool
	policyChanged  bool
	mustSync       bool
	ignoresQuotas  bool
	streak         Key
	savedState     state
	// savedUsed is the device's used capacity that the transaction may end with, however full the device is.
	savedUsed uint64
}

// View calls read, which must change nothing.
func (s *Store) View(read func(*Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	return read(s.newTx())
}

// viewed is View for a read that has a result.
func viewed[T any](s *Store, read func(*Tx) (T, error)) (result T, err error) {
	err = s.View(func(tx *Tx) error {
		result, err = read(tx)
		return err
	})
	return result, err
}

func (s *Store) newTx() *Tx {
	s.catchUp()
	if len(s.containers) > maxContainers {
		clear(s.containers)
	}
	s.tx = Tx{s: s, dirty: s.tx.dirty[:0], chunks: s.tx.chunks[:0], packs: s.tx.packs[:0]}
	return &s.tx
}

// Update calls change in a transaction. If it fails or panics, nothing has changed,
// and the objects that it touched must not be used again.
func (s *Store) Update(change func(*Tx) error) error { return s.transact(change, false) }

// Reclaim is Update for a change that frees space, and so must work on a full disk.
func (s *Store) Reclaim(change func(*Tx) error) error { return s.transact(change, true) }

func (s *Store) transact(change func(*Tx) error, freesSpace bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	tx := s.newTx()
	s.deferred.streak = Key{}
	tx.Now, tx.savedState, tx.savedUsed = s.Now(), s.state, tx.Used()
	if err := s.db.Begin(freesSpace); err != nil {
		return err
	}
	committed := false
	defer func() {
		if !committed {
			tx.rollback()
		}
		if tx.hasProofs {
			s.proven.endTransaction()
		}
	}()
	if s.isUnstarted {
		// Nothing may change before the store is durably known to be running.
		tx.mustSync = true
		if err := tx.setDevice(s.state.device); err != nil {
			return err
		}
	}
	if err := change(tx); err != nil {
		return err
	}
	if err := tx.commit(); err != nil {
		return err
	}
	committed, s.deferred.streak, s.isUnstarted = true, tx.streak, false
	if tx.mustSync {
		return s.db.Sync()
	}
	return nil
}

func (tx *Tx) commit() error {
	if err := tx.checkCapacity(); err != nil {
		return err
	}
	for _, o := range tx.dirty {
		if err := tx.save(o); err != nil {
			return err
		}
	}
	if err := each(tx.packs, tx.s.db.ChangePack); err != nil {
		return err
	}
	lockers, err := tx.s.Lockers(), error(nil)
	if tx.lockersChanged {
		lockers, err = tx.Lockers()
	}
	policy := tx.s.Policy()
	if tx.policyChanged && err == nil {
		policy, err = tx.Policy()
	}
	if err == nil {
		err = tx.s.db.Commit()
	}
	// If a restart may find the transaction after all, its data must stay.
	for _, st := range tx.stages {
		st.isCommitted = err == nil || errors.Is(err, attrdb.ErrUncertain)
	}
	if err != nil {
		return err
	}
	tx.s.lockers.Store(lockers)
	tx.s.policy.Store(policy)
	if published := tx.s.jobs.Load(); published == nil || !maps.Equal(*published, tx.s.state.jobs) {
		tx.s.jobs.Store(new(tx.s.state.jobs))
	}
	if tx.thinnedPacks {
		tx.s.upkeep.thinPacks.Store(true)
	}
	if tx.madeGarbage || tx.thinnedPacks {
		tx.s.upkeep.collector.wake()
	}
	return nil
}

// rollback drops what is cached of the changed objects, so that it is read afresh.
func (tx *Tx) rollback() {
	s := tx.s
	s.state = tx.savedState
	for _, o := range tx.dirty {
		s.cache.drop(o.Key)
	}
	for _, chunk := range tx.chunks {
		s.segments.drop(chunk)
	}
	if tx.changed {
		clear(s.containers)
	}
	s.db.Rollback()
}

// touch must come before any change to an object.
func (tx *Tx) touch(o *Object) {
	if o.dirty {
		return
	}
	o.dirty, tx.changed = true, true
	tx.dirty = append(tx.dirty, o)
	tx.s.cache.dropTiny(o.Key)
	for w := range tx.s.watchers {
		w.note(o.Key)
	}
}

func (tx *Tx) stamp(time *attrdb.Millis) {
	if !tx.KeepTimes {
		*time = tx.Now
	}
}

func (tx *Tx) save(o *Object) error {
	wasNew := o.isNew
	if o.isRewritten {
		tx.s.stamps.renew(o.Key)
	}
	o.dirty, o.isNew, o.isRewritten, o.inVersion = false, false, false, false
	switch {
	case o.removed:
		return nil
	case wasNew:
		if o.ID >= tx.s.state.nextObject {
			tx.s.state.freeAheadIn = 0
		}
		return tx.s.db.Insert(&o.Object)
	}
	return tx.s.db.Update(&o.Object)
}

// Done stores a user object now and lets go of it, so that a command on many
// objects holds only one at a time.
func (tx *Tx) Done(o *Object) error {
	if !o.dirty {
		return nil
	}
	tx.s.cache.drop(o.Key)
	tx.dirty = slices.DeleteFunc(tx.dirty, func(other *Object) bool { return other == o })
	return tx.save(o)
}

// expect comes before single statements that change this many objects.
func (tx *Tx) expect(objects uint64) error {
	if objects < scanStep {
		return nil
	}
	return tx.s.db.ExpectMany()
}

func (tx *Tx) setDevice(device attrdb.Device) error {
	tx.s.state.device = device
	return tx.s.db.SetDevice(device)
}

// SizesVersion returns a number that changes whenever the length of a stored attribute may have.
func (tx *Tx) SizesVersion() uint64 { return tx.s.state.sizes }

// Object returns the object with this key. To change a user object, or to use
// it after the transaction, the caller must hold its lock.
func (tx *Tx) Object(key Key) (*Object, error) {
	s := tx.s
	if o := s.containers[key]; o != nil {
		return o, nil
	}
	if o := s.cache.get(key); o != nil {
		return o, nil
	}
	row, found, err := s.db.Object(key)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, tx.missing(key)
	}
	o := &Object{Object: row}
	if o.Kind != attrdb.UserObject {
		s.containers[key] = o
	}
	return o, nil
}

func (tx *Tx) missing(key Key) error {
	if key.ID == 0 || key.Partition == 0 {
		return NoPartition(key.Partition)
	}
	if _, err := tx.Object(Key{Partition: key.Partition}); err != nil {
		return err
	}
	return fmt.Errorf("%w: %#x in partition %#x", ErrNoObject, uint64(key.ID), uint64(key.Partition))
}

// NoPartition returns the error for a partition that does not exist.
func NoPartition(id attrdb.ID) error { return fmt.Errorf("%w: %#x", ErrNoPartition, uint64(id)) }

func each[T any](items []T, do func(T) error) error {
	for _, item := range items {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}
