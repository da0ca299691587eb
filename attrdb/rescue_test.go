package attrdb

import (
	"errors"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

const rescuedObjects = 2000

// storeToRescue has one object with one extent and one attribute for each ID up to rescuedObjects.
// It returns the second leaf of each b-tree that has one.
func storeToRescue(t *testing.T) (d *simdisk.Disk, leaves map[string]int64) {
	d, leaves = simdisk.New(), map[string]int64{}
	db, _, err := Open(d, Options{})
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Begin(false), db.CreateSchema(), db.Shelve(5, 5)))
	for id := ID(1); id <= rescuedObjects; id++ {
		require.NoError(t, db.Insert(&Object{Key: Key{Partition: 5, ID: id}, Kind: UserObject}))
	}
	require.NoError(t, errors.Join(db.conn.Script(`INSERT INTO attrs SELECT part, id, 7, 1, x'01' FROM objects;
		INSERT INTO extents SELECT part, id, 0, 10, id, 0 FROM objects`), db.Commit()))
	q := db.conn.Query(`SELECT name, pageno FROM dbstat WHERE path = '/001/'`)
	for q.Next() {
		name := string(q.ReadBlob())
		leaves[name] = q.ReadInt()
	}
	require.NoError(t, errors.Join(q.Done(), db.Close()))
	return d, leaves
}

func TestRescueNamesTheObjectsThatLostRows(t *testing.T) {
	sound, leaves := storeToRescue(t)
	// rescue loses a page, and returns the losses of rows and the IDs that the table then lacks.
	rescue := func(table string, page int64) (losses []Loss, missing []ID) {
		d := sound.Kill()
		d.ZeroSector(FileName, (page-1)*4096)
		require.NoError(t, Rescue(d, Options{}, func(loss Loss) {
			if loss.Extent != NothingLost {
				losses = append(losses, loss)
			}
		}))
		db, isNew, err := Open(d, Options{})
		require.NoError(t, err)
		require.False(t, isNew)
		missing, err = collect(db.conn.Query(`WITH n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n LIMIT ?)
			SELECT id FROM n EXCEPT SELECT id FROM `+table).Int(rescuedObjects), nil, readID)
		require.NoError(t, errors.Join(err, db.Close()))
		return losses, missing
	}

	for _, page := range []int64{1, leaves["attrs"], leaves["attrs_by_value"]} {
		losses, missing := rescue("attrs", page)
		assert.Empty(t, losses)
		assert.Empty(t, missing)
	}

	losses, missing := rescue("extents", leaves["extents"])
	require.NotEmpty(t, missing)
	require.Len(t, losses, len(missing))
	for i, id := range missing {
		key := [2]int64{5, int64(id)}
		assert.Equal(t, Loss{Extent: RowsLost, Text: losses[i].Text, Table: "extents", Columns: [2]string{"part", "id"}, First: key, Last: key}, losses[i])
	}

	losses, missing = rescue("objects", leaves["objects"])
	require.Len(t, losses, 1)
	assert.Equal(t, RangeLost, losses[0].Extent)
	assert.Equal(t, [2]int64{5, int64(missing[0]) - 1}, losses[0].First)
	assert.Equal(t, [2]int64{5, int64(missing[len(missing)-1]) + 1}, losses[0].Last)
}

func TestALostDatabaseIsRefusedUntilItIsRescued(t *testing.T) {
	d, _ := storeToRescue(t)
	d.Drop(FileName)
	require.NoError(t, CheckExists(d))
	_, _, err := Open(d, Options{})
	require.ErrorIs(t, err, ErrDamaged)
	require.ErrorContains(t, err, "attrs.db is missing; run 'osdtarget check --repair', or restore a backup")

	var objects Loss
	require.NoError(t, Rescue(d, Options{}, func(loss Loss) {
		if loss.Table == "objects" {
			objects = loss
		}
	}))
	assert.Equal(t, [2]int64{math.MinInt64, math.MinInt64}, objects.First)
	assert.Equal(t, [2]int64{math.MaxInt64, math.MaxInt64}, objects.Last)
	db, _, err := Open(d, Options{})
	require.NoError(t, err)
	require.NoError(t, db.Close())
}
