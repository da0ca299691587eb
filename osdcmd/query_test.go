package osdcmd_test

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

// createMany makes count objects with the same attributes, and returns the first.
func (r *rig) createMany(count uint16, attrs ...wire.Attr) wire.ID {
	create := setting(on(wire.Create, 0), attrs...)
	create.SetCreateCount(count)
	return wire.ID(wire.Uint(r.getting(create, wire.CurrentObject))) - wire.ID(count) + 1
}

func (r *rig) countMatches(criteria ...wire.Criterion) uint64 {
	query := at(wire.Query, 0, 0, 12)
	query.Query = &wire.QueryList{All: true, Criteria: criteria}
	_, total, err := wire.ParseMatches(r.do(query, 12))
	require.NoError(r, err)
	return total
}

// A scan of the index takes several steps here, and the objects keep jumping from one end of it to the other.
func TestQueryFindsObjectsWhoseValuesMoveDuringIt(t *testing.T) {
	const count = 5000
	r := newRig(t)
	first := r.createMany(count, uintAttr(colour, 5))
	var stop atomic.Bool
	var mover sync.WaitGroup
	mover.Go(func() {
		for i := uint64(0); !stop.Load(); i++ {
			_, e := r.try(setting(on(wire.SetAttributes, first+wire.ID(i%3)), uintAttr(colour, 1+i%2*8)), 0)
			assert.Nil(t, e)
		}
	})
	for range 20 {
		assert.EqualValues(t, count, r.countMatches(wire.Criterion{ID: colour, Min: wire.UintValue(1, 8)}))
	}
	stop.Store(true)
	mover.Wait()
}

func TestEveryPartOfALongListGivesTheExactRest(t *testing.T) {
	const count, perPart = 9000, 1000
	r := newRig(t)
	r.createMany(count)
	list := at(wire.List, 0, 0, wire.ListingHeaderLen+8*perPart)
	for left := count; left > 0; left -= perPart {
		listing, err := wire.ParseListing(r.do(list, int(list.Length)))
		require.NoError(t, err)
		assert.EqualValues(t, wire.ListingHeaderLen+8*left, listing.Len)
		assert.Len(t, listing.Objects, perPart)
		list.Address, list.ListID = uint64(listing.Next), listing.ListID
	}
	assert.Zero(t, list.Address)
}
