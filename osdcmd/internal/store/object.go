package store

import (
	"maps"
	"sync"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// Object is an object of any kind. Only a [Tx] changes it.
type Object struct {
	// tag is for [Store.Tag], and is read and written atomically.
	tag uint64
	attrdb.Object

	extents    extent.Map
	hasExtents bool
	homeEnd    uint64 // how long the home blob must be
	// private is the lowest blob that may be overwritten, and log the blob that versions and records go to, with its length.
	private extent.Blob
	log     extent.Place
	// These are nil until needed.
	quotas  *Quotas
	lineage *Lineage
	past    *pastVersion

	// inVersion is set once the transaction has started a version, which has undoSteps so far.
	inVersion bool
	undoSteps int

	dirty, isNew, isRewritten, removed bool
}

// NewUserObject returns an empty user object, which can be given data before [Tx.Create] stores it.
func NewUserObject(versioned bool) *Object {
	o := &Object{Object: attrdb.Object{Kind: attrdb.UserObject}, hasExtents: true}
	if versioned {
		o.Commits = 1
	}
	return o
}

// Extents returns the map of an object from [Store.Data].
func (o *Object) Extents() extent.Map { return o.extents }

// Data returns an object ready for its data to be read or written. For one that
// is in use this costs no database access. The caller must hold its lock.
func (s *Store) Data(key Key) (o *Object, err error) {
	o = s.cache.get(key)
	if o != nil {
		return o, nil
	}
	err = s.View(func(tx *Tx) error {
		if o, err = tx.Object(key); err != nil || o.Kind != attrdb.UserObject {
			return err
		}
		if err := tx.loadExtents(o); err != nil {
			return err
		}
		s.cache.put(o)
		return nil
	})
	return o, err
}

func (tx *Tx) loadExtents(o *Object) (err error) {
	if o.hasExtents {
		return nil
	}
	if o.Length > 0 {
		if o.extents, err = tx.s.db.Extents(o.Key); err != nil {
			return err
		}
	}
	return tx.takeExtents(o)
}

// takeExtents works out what follows from the extents that an object has just been given.
func (tx *Tx) takeExtents(o *Object) (err error) {
	if o.private, err = tx.firstPrivate(o); err != nil {
		return err
	}
	o.hasExtents = true
	if o.Home < tx.s.state.device.AppendableBlob {
		o.Home = 0
	}
	for _, e := range o.extents {
		if e.Blob == o.Home {
			o.homeEnd = max(o.homeEnd, e.At+e.Length)
		}
	}
	return nil
}

const (
	// The cache counts in extents, of 32 bytes; an object itself is about eight.
	cacheBudget  = 1 << 20
	objectWeight = 16
)

// objectCache holds the user objects whose data is in use.
type objectCache struct {
	mu      sync.RWMutex
	objects map[Key]cached
	weight  int
	// tiny has more of them, which have only been read.
	tiny map[Key]tinyObject
}

type cached struct {
	object *Object
	weight int
}

func (c *objectCache) get(key Key) *Object {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.objects[key].object
}

// put adds an object, or weighs it anew.
func (c *objectCache) put(o *Object) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.objects == nil {
		c.objects = map[Key]cached{}
	}
	entry := cached{o, objectWeight + cap(o.extents)}
	c.weight += entry.weight - c.objects[o.Key].weight
	c.objects[o.Key] = entry
	for key := range c.objects { // map order makes the victims random ones
		if c.weight <= cacheBudget {
			break
		}
		if key != o.Key {
			c.dropLocked(key)
		}
	}
}

func (c *objectCache) dropLocked(key Key) {
	c.weight -= c.objects[key].weight
	delete(c.objects, key)
}

func (c *objectCache) drop(key Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropLocked(key)
	delete(c.tiny, key)
}

func (c *objectCache) dropPartition(partition attrdb.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.tiny, func(key Key, _ tinyObject) bool { return key.Partition == partition })
	for key := range c.objects {
		if key.Partition == partition {
			c.dropLocked(key)
		}
	}
}

func (c *objectCache) dropAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.objects, c.weight, c.tiny = nil, 0, nil
}
