package store

import (
	"encoding/binary"
	"errors"
	"hash"
	"hash/crc32"
	"maps"
	"slices"
	"sync"

	"github.com/zeebo/xxh3"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// Some transactions must not outlive their data in a power loss: those that make a
// version, write records, pack bytes or replace them by new ones elsewhere. Syncing the
// data first would make each as slow as the disk. Instead its journal record carries a
// proof, which is a checksum of the data, and recovery ends the journal at the first
// that does not hold. A sync of the journal syncs that data first, and confirms the proofs.

// maxUnconfirmed is where a background sync starts, so that a checkpoint never waits for much more.
const maxUnconfirmed = 256 << 20

// proof says what some bytes of a file must be.
type proof struct {
	file       extent.File
	at, length uint64
	sum        uint64
}

func prove(file extent.File, data []byte, at uint64) proof {
	return proof{file: file, at: at, length: uint64(len(data)), sum: xxh3.Hash(data)}
}

// proofFormat starts a proof. One of store format 1 starts with 0, and is four big-endian numbers with a CRC32C.
const proofFormat = 2

func (p proof) encode() []byte {
	encoded := append(make([]byte, 0, 32), proofFormat)
	for _, field := range [...]uint64{uint64(p.file), p.at, p.length, p.sum} {
		encoded = binary.AppendUvarint(encoded, field)
	}
	return encoded
}

var errBadProof = errors.New("the journal has a proof that cannot be read")

// decodeProof also returns the hash that the proof's sum is of.
func decodeProof(encoded []byte) (proof, hash.Hash, error) {
	var fields [4]uint64
	var sum hash.Hash = xxh3.New()
	if len(encoded) > 0 && encoded[0] == proofFormat {
		rest := encoded[1:]
		for i := range fields {
			field, n := binary.Uvarint(rest)
			if n <= 0 {
				return proof{}, nil, errBadProof
			}
			fields[i], rest = field, rest[n:]
		}
	} else {
		sum = crc32.New(crc32.MakeTable(crc32.Castagnoli))
		if _, err := binary.Decode(encoded, binary.BigEndian, &fields); err != nil {
			return proof{}, nil, errBadProof
		}
	}
	return proof{file: extent.File(fields[0]), at: fields[1], length: fields[2], sum: fields[3]}, sum, nil
}

// provenData is the bytes that unconfirmed proofs speak of. It implements attrdb.Data.
type provenData struct {
	store *objstore.Store

	mu    sync.Mutex
	files map[extent.File]*provenFile
	bytes uint64
	// Proofs are numbered. Those up to logged are in the journal, or never will be.
	added, logged uint64
}

type provenFile struct {
	ranges        extent.Map
	bytes, newest uint64
}

// Holds reports whether the data of a proof has survived.
func (d *provenData) Holds(encoded []byte) (bool, error) {
	p, sum, err := decodeProof(encoded)
	if err != nil {
		return false, err
	}
	buffer := bufpool.Get(1 << 20)
	defer bufpool.Put(buffer)
	for at, end := p.at, p.at+p.length; at < end; at += uint64(len(buffer)) {
		part := buffer[:min(uint64(len(buffer)), end-at)]
		if err := d.store.ReadAt(p.file, part, at); errors.Is(err, disk.ErrUnreachable) {
			return true, nil // a pool has made the data durable before the journal got its proof
		} else if err != nil {
			return false, ignoreDamage(err)
		}
		_, _ = sum.Write(part) // a hash never fails
	}
	var found uint64
	for _, b := range sum.Sum(nil) {
		found = found<<8 | uint64(b)
	}
	return found == p.sum, nil
}

// Sync makes every proof so far hold for good.
func (d *provenData) Sync() error {
	d.mu.Lock()
	files := slices.Collect(maps.Keys(d.files))
	d.mu.Unlock()
	return d.store.Sync(files...)
}

// add returns how many bytes are now unconfirmed.
func (d *provenData) add(p proof) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.files == nil {
		d.files = map[extent.File]*provenFile{}
	}
	f := d.files[p.file]
	if f == nil {
		f = &provenFile{}
		d.files[p.file] = f
	}
	d.added++
	addRange(&f.ranges, p.at, p.length)
	f.bytes, f.newest = f.bytes+p.length, d.added
	d.bytes += p.length
	return d.bytes
}

// endTransaction notes that the proofs so far have reached the journal, or were rolled back.
func (d *provenData) endTransaction() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.logged = d.added
}

// confirming calls sync, and then forgets the proofs that it has confirmed.
func (d *provenData) confirming(sync func() error) error {
	d.mu.Lock()
	logged := d.logged
	d.mu.Unlock()
	if err := sync(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for file, f := range d.files {
		if f.newest <= logged {
			d.bytes -= f.bytes
			delete(d.files, file)
		}
	}
	return nil
}

// covers reports whether an unconfirmed proof speaks of any byte in a range.
func (d *provenData) covers(file extent.File, at, length uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.files[file]
	return f != nil && bytesWithin(f.ranges, at, length) > 0
}

// addRange uses a map as a set of positions.
func addRange(set *extent.Map, at, length uint64) {
	set.Put(extent.Extent{Offset: at, Length: length, Blob: 1, At: at})
}

// bytesWithin counts the positions of a range that are in a set.
func bytesWithin(set extent.Map, at, length uint64) (count uint64) {
	for span := range set.Spans(at, at+length) {
		if !span.IsHole() {
			count += span.Length
		}
	}
	return count
}

// require makes the transaction depend on some data.
func (tx *Tx) require(p proof) {
	tx.hasProofs = true
	if tx.s.proven.add(p) > maxUnconfirmed {
		tx.s.upkeep.syncer.wake()
	}
	tx.s.db.Require(p.encode())
}
