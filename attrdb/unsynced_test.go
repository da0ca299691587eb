package attrdb

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/extent"
)

func unsyncedAt(change Change, at, length uint64) Unsynced {
	return Unsynced{Place: extent.Place{Blob: 3, At: at, Length: length}, File: 9, Change: change}
}

func TestGrowthThatJoinsDuringASyncStaysUnsynced(t *testing.T) {
	db := newTestDB(t)
	require.NoError(t, db.AddUnsynced(unsyncedAt(Growth, 0, 100)))
	synced := must(db.UnsyncedIn(nil, 3, 3))
	require.NoError(t, db.AddUnsynced(unsyncedAt(Growth, 100, 50)))
	assert.Equal(t, []Unsynced{unsyncedAt(Growth, 0, 150)}, must(db.UnsyncedIn(nil, 3, 3)))

	require.NoError(t, db.DropUnsynced(synced[0]))
	assert.Equal(t, []Unsynced{unsyncedAt(Growth, 100, 50)}, must(db.UnsyncedIn(nil, 3, 3)))
	require.NoError(t, db.DropUnsynced(unsyncedAt(Growth, 100, 50)))
	assert.Empty(t, must(db.UnsyncedIn(nil, 3, 3)))
}

func TestABlobHasManyOpeningsAndOneLastOverwrite(t *testing.T) {
	db := newTestDB(t)
	for _, u := range []Unsynced{
		unsyncedAt(Opening, 0, 4096), unsyncedAt(LastOverwrite, 10, 5),
		unsyncedAt(Opening, 8192, 8192), unsyncedAt(Opening, 12288, 4096), unsyncedAt(LastOverwrite, 9000, 7),
	} {
		require.NoError(t, db.AddUnsynced(u))
	}
	assert.ElementsMatch(t, []Unsynced{unsyncedAt(Opening, 0, 4096), unsyncedAt(Opening, 8192, 8192), unsyncedAt(LastOverwrite, 9000, 7)},
		must(db.UnsyncedIn(nil, 3, 3)))
	assert.Empty(t, must(db.UnsyncedIn(nil, 4, 100)))
}
