package store

import (
	"errors"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// Two changes come in long streaks and cost far more in SQLite than anywhere else: creating an
// empty object, and overwriting in place. They go only to the journal and to the caches.
// The next View or Update first lets the database catch up, with few statements for many of them.

// maxDeferred bounds how long catching up takes, and how much it lets the database grow.
const maxDeferred = 4096

// deferred is what the database lacks.
type deferred struct {
	count int

	// streak is the last object created, if nothing but such creations has changed the database since.
	streak    Key
	partition *Object
	creations []creations

	chunks     map[extent.Chunk]stagedChunk
	overwrites map[extent.Blob]attrdb.Unsynced // the last of each blob, or an empty one once that is synced
	modified   map[Key]attrdb.Millis
}

// creations are consecutive objects that were made in one millisecond.
type creations struct {
	first Key
	count int
	time  attrdb.Millis
}

func (s *Store) catchUp() {
	d := &s.deferred
	if d.count == 0 {
		return
	}
	s.db.CatchUp(func() error { return errors.Join(d.storeCreations(s.db), d.storeOverwrites(s.db)) })
	d.count, d.partition, d.creations = 0, nil, d.creations[:0]
	clear(d.chunks)
	clear(d.overwrites)
	clear(d.modified)
}

func (d *deferred) storeCreations(db *attrdb.DB) error {
	if len(d.creations) == 0 {
		return nil
	}
	err := each(d.creations, func(c creations) error { return db.InsertEmpty(c.first, c.count, c.time) })
	return errors.Join(err, db.Update(&d.partition.Object))
}

func (d *deferred) storeOverwrites(db *attrdb.DB) (err error) {
	for chunk, c := range d.chunks {
		removed, added := c.stored.Diff(c.next)
		err = errors.Join(err, db.ChangeSegments(chunk.Blob, removed, added))
	}
	for _, last := range d.overwrites {
		if last.Length == 0 {
			err = errors.Join(err, db.DropUnsynced(last))
		} else {
			err = errors.Join(err, db.AddUnsynced(last))
		}
	}
	for key, time := range d.modified {
		err = errors.Join(err, db.SetModified(key, time))
	}
	return err
}

// mayDefer needs the mutex. A running query must hear of each change.
func (s *Store) mayDefer() bool {
	if s.deferred.count >= maxDeferred {
		s.catchUp()
	}
	return !s.closed && len(s.watchers) == 0
}

// StartStreak notes that o is an empty object that this transaction has created with an ID of the
// device's choice, so that [Store.CreateNext] may follow.
func (tx *Tx) StartStreak(o *Object) { tx.streak = o.Key }

// CreateNext creates one more empty object in a partition, if that can be done without the
// database and without locks. answer comes first, may refuse, and must not use the database.
func (s *Store) CreateNext(partitionID attrdb.ID, answer func(*Tx, *Object) error) (done bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := Key{Partition: partitionID, ID: s.state.nextObject}
	partition := s.containers[Key{Partition: partitionID}]
	if !s.continuesStreak(key, partition) || !s.mayDefer() {
		return false, nil
	}
	s.tx = Tx{s: s, Now: s.Now(), dirty: s.tx.dirty[:0], chunks: s.tx.chunks[:0], packs: s.tx.packs[:0]}
	now, o := s.tx.Now, &s.scratch
	*o = Object{Object: attrdb.Object{Key: key, Kind: attrdb.UserObject}}
	if err := answer(&s.tx, o); err != nil {
		return false, err
	}
	if done, err = s.db.Defer(attrdb.MustSurvive, func() error { return s.db.InsertNext(key, now) }); !done {
		return false, err
	}
	s.state.nextObject++
	partition.Members, partition.Generation, partition.Modified = partition.Members+1, partition.Generation+1, now
	s.deferred.addCreation(key, partition, now)
	return true, nil
}

func (s *Store) continuesStreak(key Key, partition *Object) bool {
	isNext := s.deferred.streak == Key{Partition: key.Partition, ID: key.ID - 1}
	isFree := s.state.freeAheadIn == key.Partition && key.ID < s.state.device.NextObject
	hasNoQuotas := partition != nil && partition.quotas != nil && *partition.quotas == noQuotas
	// Whoever takes a whole partition is counted before looking at it, and so sees every creation that got past here.
	isUnlocked := s.locks.wholePartitions.Load() == 0
	return isNext && isFree && hasNoQuotas && isUnlocked && s.Policy().Of(key.Partition).newTag == nil
}

func (d *deferred) addCreation(key Key, partition *Object, now attrdb.Millis) {
	d.count, d.streak, d.partition = d.count+1, key, partition
	if n := len(d.creations); n > 0 && d.creations[n-1].time == now {
		d.creations[n-1].count++
		return
	}
	d.creations = append(d.creations, creations{first: key, count: 1, time: now})
}

// segmentsToChange returns those of a chunk once every transaction that began before has ended.
func (s *Store) segmentsToChange(chunk extent.Chunk) (extent.Segments, error) {
	s.mu.Lock()
	list, found := s.segments.get(chunk)
	s.mu.Unlock()
	if found {
		return list, nil
	}
	return s.loadSegments(chunk)
}

// CommitOverwrite stands in for the transaction of a write that only overwrites in place, and reports whether it could.
func (w *Write) CommitOverwrite(keepTimes bool) (done bool, err error) {
	st, o, s := &w.stage, w.object, w.stage.s
	if w.target != nil || !st.onlyPatches() {
		return false, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.mayDefer() {
		return false, nil
	}
	// Checksums alone need no sync: after power loss those of an opening are taken anew.
	modified, urgency := o.Modified, attrdb.MayBeLost
	if now := s.Now(); !keepTimes && now != modified {
		modified, urgency = now, attrdb.MustSurvive
	}
	last := st.blobs[0].hull()
	done, err = s.db.Defer(urgency, func() (err error) {
		for chunk, c := range st.chunks {
			removed, added := c.stored.Diff(c.next)
			err = errors.Join(err, s.db.ChangeSegments(chunk.Blob, removed, added))
		}
		if modified != o.Modified {
			err = errors.Join(err, s.db.SetModified(o.Key, modified))
		}
		return errors.Join(err, s.db.AddUnsynced(last))
	})
	if !done {
		return false, err
	}
	st.isCommitted, o.Modified = true, modified
	st.isDeferred = true
	s.stamps.renew(o.Key)
	s.deferred.addOverwrite(last)
	s.deferred.modified[o.Key] = modified
	for chunk, c := range st.chunks {
		s.deferred.addChunk(chunk, *c)
		s.segments.put(chunk, c.next)
	}
	return true, nil
}

// syncOverwrites is flushBlobs for a blob whose openings stay, if that can be done without the database.
func (s *Store) syncOverwrites(blob extent.Blob, file extent.File) (done bool, err error) {
	number, ended := s.overwrites.newest(blob)
	if err := s.files.Sync(file); err != nil {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	none := attrdb.Unsynced{Place: extent.Place{Blob: blob}, Change: attrdb.LastOverwrite}
	if !ended || !s.overwrites.close(none, number, keepBusyOpenings) {
		return true, nil // a later overwrite is the last now
	}
	if !s.mayDefer() {
		return false, nil
	}
	done, err = s.db.Defer(attrdb.MayBeLost, func() error { return s.db.DropUnsynced(none) })
	if done {
		s.deferred.addOverwrite(none)
	}
	return done, err
}

// onlyPatches reports whether a stage changes one blob, and has written nothing yet.
func (st *stage) onlyPatches() bool {
	return len(st.blobs) == 1 && len(st.blobs[0].patches) > 0 && len(st.proofs)+len(st.growth) == 0
}

func (d *deferred) addOverwrite(last attrdb.Unsynced) {
	if d.chunks == nil {
		d.chunks, d.overwrites, d.modified = map[extent.Chunk]stagedChunk{}, map[extent.Blob]attrdb.Unsynced{}, map[Key]attrdb.Millis{}
	}
	if _, known := d.overwrites[last.Blob]; !known {
		d.count++
	}
	d.overwrites[last.Blob] = last
}

func (d *deferred) addChunk(chunk extent.Chunk, c stagedChunk) {
	if earlier, found := d.chunks[chunk]; found {
		c.stored = earlier.stored
	} else {
		d.count += 2 // its row costs more than an object's
	}
	d.chunks[chunk] = c
}
