package attrdb

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// randomID lies near one of the places where signed and unsigned order differ, or far from both.
func randomID(rng *rand.Rand) ID {
	return []ID{0x10000, math.MaxInt64 - 5, math.MaxUint64 - 11}[rng.IntN(3)] + ID(rng.IntN(12))
}

func TestSetsListTheirIDsInUnsignedOrder(t *testing.T) {
	db, rng, exists := newTestDB(t), rand.New(rand.NewPCG(1, 0)), map[ID]bool{}
	collection := Key{Partition: testPartition, ID: 7}
	for range 500 {
		o := &Object{Key: Key{Partition: testPartition, ID: randomID(rng)}, Kind: UserObject}
		if exists[o.ID] {
			require.NoError(t, db.RemoveMember(collection, o.ID))
			require.NoError(t, db.Delete(o))
			delete(exists, o.ID)
		} else {
			require.NoError(t, db.Insert(o))
			exists[o.ID] = must(db.AddMember(collection, o.ID))
		}
		from, limit := randomID(rng), 1+rng.IntN(30)
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(exists)), func(id ID) bool { return id < from })
		first := append([]ID{}, want[:min(limit, len(want))]...)
		require.Equal(t, first, must(db.TakenIDs([]ID{}, testPartition, from, limit)))
		for _, set := range []Set{{Of: Key{Partition: testPartition}}, {Of: collection}} {
			require.Equal(t, first, must(db.IDs([]ID{}, set, from, limit)))
			require.EqualValues(t, len(want), countInSteps(t, db, set, from))
		}
	}
}

func countInSteps(t *testing.T, db *DB, set Set, from ID) (total uint64) {
	for from != 0 {
		count, next, err := db.Count(set, from, 2)
		require.NoError(t, err)
		total, from = total+count, next
	}
	return total
}

func TestConsecutiveObjectsShareOneRun(t *testing.T) {
	db := newTestDB(t)
	runs := func() (runs []Run) {
		require.NoError(t, db.eachRun(Set{Of: Key{Partition: testPartition}}, 1, func(r Run) bool {
			runs = append(runs, r)
			return true
		}))
		return runs
	}
	require.NoError(t, db.InsertEmpty(Key{Partition: testPartition, ID: 100}, 600, 0))
	require.NoError(t, db.Insert(&Object{Key: Key{Partition: testPartition, ID: 700}, Kind: UserObject}))
	assert.Equal(t, []Run{{First: 100, Last: 700}}, runs())
	assert.Len(t, must(db.TakenIDs(nil, testPartition, 1, 1000)), 601)
	for _, id := range []ID{100, 400, 700} {
		require.NoError(t, db.Delete(&Object{Key: Key{Partition: testPartition, ID: id}, Kind: UserObject}))
	}
	assert.Equal(t, []Run{{First: 101, Last: 399}, {First: 401, Last: 699}}, runs())
}

func TestNoRunCrossesTheSignBit(t *testing.T) {
	const top = math.MaxInt64
	assert.Equal(t, []Run{{First: 1, Last: 2}, {First: top - 1, Last: top}, {First: top + 1, Last: top + 2}},
		slices.Collect(RunsOf([]ID{1, 2, top - 1, top, top + 1, top + 2})))
}
