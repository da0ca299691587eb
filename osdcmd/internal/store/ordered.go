package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"slices"
	"sync"

	"osdtarget/internal/bufpool"
	"osdtarget/internal/extent"
	"osdtarget/objstore"
)

// Some transactions must not outlive their data in a power loss: those that make
// a version, write records, or replace shared bytes. Syncing the data first would
// make each as slow as the disk. Instead its journal record carries a checksum of
// the data, and recovery ends the journal at the first one that does not hold.

// maxUnconfirmed is where a background sync starts, so that a checkpoint never waits for much more.
const maxUnconfirmed = 512 << 20

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// proof says what some bytes of a blob must be.
type proof struct {
	extent.Place
	sum uint32
}

func (p proof) encode() []byte {
	encoded, _ := binary.Append(nil, binary.BigEndian, []uint64{uint64(p.Blob), p.At, p.Length, uint64(p.sum)})
	return encoded
}

// orderedData is the places that proofs in the journal speak of. It implements attrdb.Data.
type orderedData struct {
	blobs *objstore.Store

	mu     sync.Mutex
	places map[extent.Blob]*extent.Map
	bytes  uint64
}

// Holds reports whether the data of a proof has survived.
func (d *orderedData) Holds(encoded []byte) (bool, error) {
	var fields [4]uint64
	if _, err := binary.Decode(encoded, binary.BigEndian, &fields); err != nil {
		return false, err
	}
	buffer := bufpool.Get(1 << 20)
	defer bufpool.Put(buffer)
	var sum uint32
	for at, end := fields[1], fields[1]+fields[2]; at < end; at += uint64(len(buffer)) {
		chunk := buffer[:min(uint64(len(buffer)), end-at)]
		if err := d.blobs.ReadAt(extent.Blob(fields[0]), chunk, at); errors.Is(err, objstore.ErrDamaged) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		sum = crc32.Update(sum, castagnoli, chunk)
	}
	return uint64(sum) == fields[3], nil
}

// Sync makes every proof so far hold for good.
func (d *orderedData) Sync() error {
	d.mu.Lock()
	blobs := slices.Collect(maps.Keys(d.places))
	d.mu.Unlock()
	return each(blobs, d.blobs.Sync)
}

// Confirmed says that no recovery will check the proofs so far.
func (d *orderedData) Confirmed() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.places, d.bytes = nil, 0
}

func (d *orderedData) unconfirmed() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.bytes
}

func (d *orderedData) add(p extent.Place) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.places == nil {
		d.places = map[extent.Blob]*extent.Map{}
	}
	if d.places[p.Blob] == nil {
		d.places[p.Blob] = new(extent.Map)
	}
	d.places[p.Blob].Put(extent.Extent{Offset: p.At, Length: p.Length, Blob: p.Blob, At: p.At})
	d.bytes += p.Length
}

// covers reports whether a proof speaks of any byte of p.
func (d *orderedData) covers(p extent.Place) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if places := d.places[p.Blob]; places != nil {
		for span := range places.Spans(p.At, p.End()) {
			if !span.IsHole() {
				return true
			}
		}
	}
	return false
}

// require makes the transaction depend on some data.
func (tx *Tx) require(p proof) {
	tx.s.ordered.add(p.Place)
	tx.s.db.Require(p.encode())
	if tx.s.ordered.unconfirmed() > maxUnconfirmed {
		tx.s.wakeUpkeep()
	}
}

// confirm makes every transaction durable, and frees the bytes of their proofs to be overwritten or discarded.
func (s *Store) confirm() error {
	if s.ordered.unconfirmed() == 0 {
		return s.db.Sync()
	}
	if err := s.ordered.Sync(); err != nil { // most of the work, with no lock held
		return err
	}
	return s.View(func(*Tx) error {
		err := s.db.Sync()
		if err == nil {
			s.ordered.Confirmed()
		}
		return err
	})
}
