package disk

import (
	"errors"
	"fmt"
	"math/bits"
)

// ErrUnreachable means that the pool of some data does not answer. The data may be whole, and the rest of the store works.
var ErrUnreachable = errors.New("its pool does not answer")

// Placement says where a file's bytes go. The zero value leaves that to the medium.
type Placement struct {
	// Pool is empty for the pool that holds the store.
	Pool string
	// A file is dealt out StripeUnit bytes at a time over StripeCount objects. Either is 0 for the medium's usual.
	StripeUnit  int64
	StripeCount int
}

// The limits of a [Placement]'s striping.
const (
	MinStripeUnit  = 4 << 10
	MaxStripeUnit  = 4 << 20
	MaxStripeCount = 64
)

// Validate says what is wrong with the striping. Only a medium knows whether the pool exists.
func (p Placement) Validate() error {
	unitFits := MinStripeUnit <= p.StripeUnit && p.StripeUnit <= MaxStripeUnit && bits.OnesCount64(uint64(p.StripeUnit)) == 1
	if p.StripeUnit != 0 && !unitFits {
		return fmt.Errorf("the stripe unit must be a power of two from %d to %d bytes, not %d", MinStripeUnit, MaxStripeUnit, p.StripeUnit)
	}
	if p.StripeCount < 0 || p.StripeCount > MaxStripeCount {
		return fmt.Errorf("the stripe count must be from 1 to %d, not %d", MaxStripeCount, p.StripeCount)
	}
	return nil
}

// Pool is a place for object data that a medium offers.
type Pool struct {
	Name string
	// Replicas is how many copies it keeps, or 0 if it is erasure-coded.
	Replicas int
	// DataChunks and CodingChunks are an erasure code's k and m.
	DataChunks, CodingChunks int
}

// Location says where a range of a file is kept.
type Location struct {
	Range
	// Pool and Object are the RADOS pool and object. In a folder there is no pool, and Object is the file's name.
	Pool, Object string
	// ObjectOffset is where the range starts in Object.
	ObjectOffset int64
	// OSDs are the Ceph OSDs that hold Object, the primary first.
	OSDs []int
}

// Placer is the part of an [FS] that knows where bytes are kept.
type Placer interface {
	// Pools returns the pools on offer, starting with the one that holds the store. A folder has none.
	Pools() ([]Pool, error)
	// Locate returns, in order, where a range of a file is kept. Holes may be left out.
	Locate(name string, r Range) ([]Location, error)
}

// OnePlace is the [Placer] of a medium that keeps every file whole, and in the same place.
type OnePlace struct{}

// Pools implements [Placer].
func (OnePlace) Pools() ([]Pool, error) { return nil, nil }

// Locate implements [Placer].
func (OnePlace) Locate(name string, r Range) ([]Location, error) {
	return []Location{{Range: r, Object: name, ObjectOffset: r.Offset}}, nil
}
