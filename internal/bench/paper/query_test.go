package paper

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

func TestBothPlansFindTheMembersThatMatch(t *testing.T) {
	d, err := Open(t.TempDir())
	require.NoError(t, err)
	defer func() { assert.NoError(t, d.Close()) }()
	// Objects 1 to 4 have their number in two attributes, and all but 3 are in collection 9.
	require.NoError(t, d.db.Script(`
		WITH objects (oid, val) AS (VALUES (1, x'01'), (2, x'02'), (3, x'03'), (4, x'04')), numbers (num) AS (VALUES (1), (2))
		INSERT INTO attr SELECT 7, oid, 5, num, val FROM objects, numbers;
		INSERT INTO coll VALUES (7, 9, 1, 1), (7, 9, 2, 1), (7, 8, 3, 1), (7, 9, 4, 1);`))
	criteria := []wire.Criterion{
		{ID: wire.AttrID{Page: 5, Number: 1}, Min: []byte{1}, Max: []byte{3}},
		{ID: wire.AttrID{Page: 5, Number: 2}, Min: []byte{2}, Max: []byte{4}},
	}
	for _, candidate := range []plan{membersFirst, matchesFirst} {
		d.plan = candidate
		for all, want := range map[bool][]wire.ID{true: {2}, false: {1, 2, 4}} {
			query := wire.Request{CDB: wire.CDB{Partition: 7, Object: 9}}
			query.Query = &wire.QueryList{All: all, Criteria: criteria}
			reply, err := d.query(&query, make([]byte, 0, 100))
			require.NoError(t, err)
			got, _, err := wire.ParseMatches(reply)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
	}
}
