package store

import (
	"maps"
	"slices"
	"sync"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
)

// maxUnsavedAccesses is where the log asks to be saved early. It takes no new objects at twice that.
const maxUnsavedAccesses = 1 << 17

// accessLog holds access times until the next save, so that reading writes nothing.
type accessLog struct {
	mu    sync.Mutex
	times map[Key]accessTimes
}

type accessTimes struct{ attrs, data attrdb.Millis }

// NoteAttrsAccess records that an object's attributes were read.
func (s *Store) NoteAttrsAccess(key Key) { s.noteAccess(key, accessTimes{attrs: s.Now()}) }

// NoteDataAccess records that an object's data, or a container's list, was read.
func (s *Store) NoteDataAccess(key Key) { s.noteAccess(key, accessTimes{data: s.Now()}) }

// NoteAccess records either access, or both, at a time that many objects share. Those are saved together.
func (s *Store) NoteAccess(key Key, now attrdb.Millis, toAttrs, toData bool) {
	var at accessTimes
	if toAttrs {
		at.attrs = now
	}
	if toData {
		at.data = now
	}
	if toAttrs || toData {
		s.noteAccess(key, at)
	}
}

func (s *Store) noteAccess(key Key, at accessTimes) {
	l := &s.accesses
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.times == nil {
		l.times = map[Key]accessTimes{}
	}
	old, known := l.times[key]
	if !known && len(l.times) >= maxUnsavedAccesses {
		s.upkeep.syncer.wake()
		if len(l.times) >= 2*maxUnsavedAccesses {
			return
		}
	}
	l.times[key] = accessTimes{max(old.attrs, at.attrs), max(old.data, at.data)}
}

// Times returns an object's timestamps, with the accesses that are not saved yet.
func (tx *Tx) Times(o *Object) attrdb.Times {
	if isSnapshot, _ := tx.IsSnapshot(o.Partition); isSnapshot {
		return o.Times
	}
	l := &tx.s.accesses
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.times[o.Key].raise(o.Times)
}

func (at accessTimes) raise(t attrdb.Times) attrdb.Times {
	t.AttrsAccessed, t.Accessed = max(t.AttrsAccessed, at.attrs), max(t.Accessed, at.data)
	return t
}

func (l *accessLog) len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.times)
}

func (l *accessLog) keys() []Key {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.SortedFunc(maps.Keys(l.times), compareKeys)
}

func (l *accessLog) take(key Key) accessTimes {
	l.mu.Lock()
	defer l.mu.Unlock()
	at := l.times[key]
	delete(l.times, key)
	return at
}

// SaveAccesses moves all logged times to the database.
func (s *Store) SaveAccesses() error { return s.saveAccesses(s.accesses.keys()) }

// SaveAccessesOf is SaveAccesses for one object.
func (s *Store) SaveAccessesOf(key Key) error { return s.saveAccesses([]Key{key}) }

func (s *Store) saveAccesses(all []Key) error {
	for keys := range slices.Chunk(all, scanStep) {
		err := s.Update(func(tx *Tx) error { return tx.saveAccesses(keys) })
		if err != nil && !disk.IsFull(err) { // access times are not worth an error on a full disk
			return err
		}
	}
	return nil
}

// saveAccesses takes keys in order. Neighbours with the same times need one statement.
func (tx *Tx) saveAccesses(keys []Key) error {
	times := make([]accessTimes, len(keys))
	for i, key := range keys {
		times[i] = tx.s.accesses.take(key)
	}
	for len(keys) > 0 {
		var ids []attrdb.ID
		for i := 0; i < len(keys) && keys[i].Partition == keys[0].Partition && times[i] == times[0]; i++ {
			ids = append(ids, keys[i].ID)
		}
		if err := tx.raiseAccessTimes(keys[0].Partition, ids, times[0]); err != nil {
			return err
		}
		keys, times = keys[len(ids):], times[len(ids):]
	}
	return nil
}

func (tx *Tx) raiseAccessTimes(partition attrdb.ID, ids []attrdb.ID, at accessTimes) error {
	s := tx.s
	if isSnapshot, err := tx.IsSnapshot(partition); err != nil || isSnapshot || at == (accessTimes{}) {
		return err
	}
	for _, id := range ids {
		key := Key{Partition: partition, ID: id}
		for _, o := range [...]*Object{s.containers[key], s.cache.get(key)} {
			if o != nil { // only these two fields, which nobody reads outside a transaction
				raised := at.raise(o.Times)
				o.AttrsAccessed, o.Accessed = raised.AttrsAccessed, raised.Accessed
			}
		}
	}
	for run := range attrdb.RunsOf(ids) {
		if err := s.db.RaiseAccessTimes(partition, run, at.attrs, at.data); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) saveAccessesIfMany() error {
	if s.accesses.len() < maxUnsavedAccesses {
		return nil
	}
	return s.SaveAccesses()
}
