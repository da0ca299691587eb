package wire

import (
	"fmt"
	"slices"
)

// IsPlacement reports whether id is one of the attributes that say where a partition's data goes.
// Only the command that creates the partition can set them.
func (id AttrID) IsPlacement() bool {
	return slices.Contains([]AttrID{PartitionPool, PartitionReplicas, PartitionStripeUnit, PartitionStripeCount}, id)
}

// Pool is one entry of [RootPools]: a Ceph pool that a partition may choose for its data.
type Pool struct {
	Name string
	// Replicas is how many copies it keeps, or 0 if it is erasure-coded.
	Replicas int
	// DataChunks and CodingChunks are an erasure code's k and m.
	DataChunks, CodingChunks int
}

// String gives the pool's name, and how it keeps data safe.
func (p Pool) String() string {
	switch p.Replicas {
	case 0:
		return fmt.Sprintf("%s (erasure code %d+%d)", p.Name, p.DataChunks, p.CodingChunks)
	case 1:
		return p.Name + " (1 replica)"
	}
	return fmt.Sprintf("%s (%d replicas)", p.Name, p.Replicas)
}

// Append appends p to the value of [RootPools].
func (p Pool) Append(b []byte) []byte {
	for _, n := range []int{p.Replicas, p.DataChunks, p.CodingChunks, len(p.Name)} {
		b = be.AppendUint16(b, uint16(n))
	}
	return append(b, p.Name...)
}

// ParsePools decodes the value of [RootPools].
func ParsePools(value []byte) ([]Pool, error) {
	var pools []Pool
	for d := (decoder{rest: value}); d.more(); {
		p := Pool{Replicas: int(d.uint16()), DataChunks: int(d.uint16()), CodingChunks: int(d.uint16())}
		p.Name = string(d.bytes(int(d.uint16())))
		if d.overrun {
			return nil, BadLength("the list of pools ends within an entry")
		}
		pools = append(pools, p)
	}
	return pools, nil
}

// MaxLocations is the most entries in one reply of LOCATE.
const MaxLocations = 256

// Location is one entry of the reply of LOCATE: where a range of a user object is kept.
type Location struct {
	Offset, Length int64
	// Pool and Object are the RADOS pool and object. In a folder there is no pool, and Object is a file of the store.
	Pool, Object string
	// ObjectOffset is where the range starts in Object.
	ObjectOffset int64
	// OSDs are the Ceph OSDs that hold Object, the primary first.
	OSDs []int
}

// Locations is the reply of LOCATE.
type Locations struct {
	Entries []Location
	// More is set if others may follow. They are asked for from the end of the last entry.
	More bool
}

// Bytes encodes l.
func (l Locations) Bytes() []byte {
	b := pad([]byte{bit(l.More)})
	for _, e := range l.Entries {
		for _, n := range []int64{e.Offset, e.Length, e.ObjectOffset} {
			b = be.AppendUint64(b, uint64(n))
		}
		for _, n := range []int{len(e.OSDs), len(e.Pool), len(e.Object), 0} {
			b = be.AppendUint16(b, uint16(n))
		}
		for _, osd := range e.OSDs {
			b = be.AppendUint32(b, uint32(osd))
		}
		b = pad(append(b, e.Pool+e.Object...))
	}
	return append(be.AppendUint64(nil, uint64(len(b))), b...)
}

// ParseLocations decodes the reply of LOCATE, as far as whole entries fitted.
func ParseLocations(b []byte) (Locations, error) {
	d := decoder{rest: b}
	length := d.uint64()
	isCut := uint64(len(d.rest)) < length
	d.limit(length)
	flags := d.bytes(8)
	if d.overrun {
		return Locations{}, BadLength("the list of locations is shorter than its header")
	}
	l := Locations{More: isCut || flags[0]&1 != 0}
	for d.more() {
		entry := d.location()
		switch {
		case !d.overrun:
			l.Entries = append(l.Entries, entry)
		case !isCut:
			return Locations{}, BadLength("the list of locations ends within an entry")
		}
	}
	return l, nil
}

func (d *decoder) location() Location {
	l := Location{Offset: int64(d.uint64()), Length: int64(d.uint64()), ObjectOffset: int64(d.uint64())}
	osds, poolLen, objectLen := int(d.uint16()), int(d.uint16()), int(d.uint16())
	d.bytes(2)
	for osd := range slices.Chunk(d.bytes(4*osds), 4) {
		l.OSDs = append(l.OSDs, int(int32(be.Uint32(osd))))
	}
	l.Pool, l.Object = string(d.bytes(poolLen)), string(d.bytes(objectLen))
	d.skipPadding(4*osds + poolLen + objectLen)
	return l
}
