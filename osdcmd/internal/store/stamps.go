package store

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// maxStamps is how many other objects' stamps must be asked for before one may be forgotten.
const maxStamps = 1 << 16

// stampTable lets a client that reads an object with many commands learn whether it was
// rewritten meanwhile. It holds only the objects that somebody has asked about.
type stampTable struct{ recent, older map[Key]uint64 }

// DataStamp returns a value that stays the same for as long as o's bytes do, whatever is added after them.
func (tx *Tx) DataStamp(o *Object) wire.DataStamp {
	return wire.DataStamp{Crash: uint64(tx.s.state.device.AppendableBlob), Rewrite: tx.s.stamps.of(o)}
}

func (t *stampTable) of(o *Object) uint64 {
	stamp, known := t.recent[o.Key]
	if known {
		return stamp
	}
	stamp, known = t.older[o.Key]
	if !known {
		stamp = firstStamp(o)
	}
	if t.recent == nil || len(t.recent) == maxStamps {
		t.recent, t.older = map[Key]uint64{}, t.recent
	}
	t.recent[o.Key] = stamp
	return stamp
}

// firstStamp comes from what is stored, so that a clean restart leaves it as it was.
func firstStamp(o *Object) uint64 {
	var stored []byte
	for _, n := range [...]uint64{uint64(o.Created), uint64(o.Modified), o.Length} {
		stored = binary.BigEndian.AppendUint64(stored, n)
	}
	return xxh3.Hash(stored)
}

// renew comes with every change to bytes that an object has.
func (t *stampTable) renew(key Key) {
	for _, stamps := range [...]map[Key]uint64{t.recent, t.older} {
		if _, known := stamps[key]; known {
			stamps[key] = rand.Uint64()
		}
	}
}

func (t *stampTable) renewPartition(partition attrdb.ID) {
	for _, stamps := range [...]map[Key]uint64{t.recent, t.older} {
		for key := range stamps {
			if key.Partition == partition {
				stamps[key] = rand.Uint64()
			}
		}
	}
}
