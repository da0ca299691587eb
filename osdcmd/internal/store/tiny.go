package store

import (
	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
)

// maxTinyObjects keeps the cache of them within about 11 MiB.
const maxTinyObjects = 200_000

// tinyObject is all that it takes to read an object whose bytes are one block in a pack.
// It is a tenth the size of an [Object] with its segment, and has no pointer for the collector to follow.
//
// Any change to the object drops it from the cache. Compaction does not: the
// old place has the same bytes for as long as it has any, and their checksum tells.
type tinyObject struct {
	file   extent.File
	fileAt uint64
	length uint32
	sum    [extent.SumLen]byte
}

// ReadTiny reads all of a locked object into p, if it is tiny and fits. If not, or if anything
// goes wrong, it reports false, and the caller goes the usual way of [Store.Data] and [Store.Read].
func (s *Store) ReadTiny(key Key, p []byte) (length int, ok bool) {
	tiny, isKnown := s.cache.getTiny(key)
	if !isKnown {
		tiny, _ = viewed(s, func(tx *Tx) (tinyObject, error) { return tx.loadTiny(key) })
	}
	if tiny.length == 0 || int(tiny.length) > len(p) {
		return 0, false
	}
	data := p[:tiny.length]
	if s.files.ReadAt(tiny.file, data, tiny.fileAt) == nil {
		if _, ok := (extent.Segment{Length: uint64(len(data)), Sums: tiny.sum[:]}).Verify(data); ok {
			return len(data), true
		}
	}
	s.cache.dropTiny(key)
	return 0, false
}

// loadTiny caches a user object as a tiny one, or else as [Store.Data] does and then returns the zero value.
func (tx *Tx) loadTiny(key Key) (tinyObject, error) {
	o, err := tx.Object(key)
	if err != nil || o.Kind != attrdb.UserObject {
		return tinyObject{}, err
	}
	if err := tx.loadExtents(o); err != nil {
		return tinyObject{}, err
	}
	var list extent.Segments
	if isOneBlock := len(o.extents) == 1 && o.Length <= extent.BlockLen; isOneBlock {
		list, err = tx.segmentsOnce(extent.ChunkAt(o.extents[0].Blob, 0))
	}
	if len(list) != 1 || !isAllOf(o, list[0]) {
		tx.s.cache.put(o)
		return tinyObject{}, err
	}
	tiny := tinyObject{file: list[0].File, fileAt: list[0].FileAt, length: uint32(o.Length), sum: [extent.SumLen]byte(list[0].Sums)}
	tx.s.cache.putTiny(key, tiny)
	return tiny, nil
}

// isAllOf reports whether a segment is in a pack, and has just the bytes of an object with one extent.
func isAllOf(o *Object, s extent.Segment) bool {
	e := o.extents[0]
	return s.Packed && len(s.Sums) == extent.SumLen && s.At == 0 && e.At == 0 && s.Length == o.Length && e.Length == o.Length
}

// getTiny also knows the objects that are cached whole. For those it returns the zero value.
func (c *objectCache) getTiny(key Key) (tiny tinyObject, isKnown bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	tiny, isKnown = c.tiny[key]
	return tiny, isKnown || c.objects[key].object != nil
}

func (c *objectCache) putTiny(key Key, tiny tinyObject) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tiny == nil {
		c.tiny = map[Key]tinyObject{}
	}
	if len(c.tiny) >= maxTinyObjects {
		for victim := range c.tiny { // map order makes it a random one
			delete(c.tiny, victim)
			break
		}
	}
	c.tiny[key] = tiny
}

func (c *objectCache) dropTiny(key Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.tiny, key)
}
