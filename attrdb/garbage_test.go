package attrdb

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/extent"
)

func TestGarbageAtOnePlaceKeepsTheLongerInEitherOrder(t *testing.T) {
	db := newTestDB(t)
	for _, p := range []extent.Place{{Blob: 2, Length: 9}, {Blob: 2, Length: 5}, {Blob: 1, Length: 5}, {Blob: 1, Length: 9}} {
		require.NoError(t, db.AddGarbage(p))
		require.NoError(t, db.AddDiscard(Discard{File: extent.File(p.Blob), Length: p.Length}))
	}
	assert.Equal(t, []extent.Place{{Blob: 1, Length: 9}, {Blob: 2, Length: 9}}, must(db.GarbageFrom(0, 10)))
	assert.Equal(t, []Discard{{File: 1, Length: 9}, {File: 2, Length: 9}}, must(db.Discards(0, 10)))
	require.NoError(t, db.DropDiscard(Discard{File: 1, Length: 9}))
	assert.Equal(t, []Discard{{File: 2, Length: 9}}, must(db.Discards(0, 10)))
}

func TestDroppingGarbageLeavesWhatStartsElsewhere(t *testing.T) {
	db := newTestDB(t)
	kept := []extent.Place{{Blob: 1, At: 9, Length: 5}, {Blob: 1, At: 20, Length: 5}, {Blob: 2, At: 10, Length: 5}}
	for _, p := range append([]extent.Place{{Blob: 1, At: 10, Length: 10}, {Blob: 1, At: 19, Length: 1}}, kept...) {
		require.NoError(t, db.AddGarbage(p))
	}
	require.NoError(t, db.DropGarbage(extent.Place{Blob: 1, At: 10, Length: 10}))
	assert.Equal(t, kept, must(db.GarbageFrom(0, 10)))
	assert.Equal(t, kept[2:], must(db.GarbageFrom(2, 10)))
	assert.Equal(t, kept[:1], must(db.GarbageFrom(0, 1)))
}
