package sqlite

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite/btree"
)

func ofExtent(losses []Loss, extent Extent) []Loss {
	return slices.DeleteFunc(slices.Clone(losses), func(l Loss) bool { return l.Extent != extent })
}

// pagesOf returns the pages of a table or an index that are of a type: leaf, internal or overflow.
func (db testDB) pagesOf(name, pageType string) (pages []pageNumber) {
	q := db.conn.Query(fmt.Sprintf("SELECT pageno FROM dbstat WHERE name = '%s' AND pagetype = '%s' ORDER BY path", name, pageType))
	for q.Next() {
		pages = append(pages, pageNumber(q.ReadInt()))
	}
	require.NoError(db.t, q.Done())
	return pages
}

func TestRescueLeavesASoundDatabaseAlone(t *testing.T) {
	for _, m := range append(moments(t), moment{disk: killedOfFormat1(t)}) {
		forbidChanges(t, m.disk)
		losses, err := Rescue(m.disk, Options{Format: upgradingFormat})
		require.NoError(t, err)
		assert.Empty(t, losses)
	}
}

func TestRescueLosesOnlyTheRowsOfTheLostPage(t *testing.T) {
	const rows = 600
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(rows-1, 400)
	db.mustAdd(1, 9000)
	leaves, inner, overflow := db.pagesOf("t", "leaf"), db.pagesOf("t", "internal"), db.pagesOf("t", "overflow")
	require.Greater(t, len(inner), 3, "there are three levels")
	cells := func(n pageNumber) int64 { return db.scalar(fmt.Sprint("SELECT ncell FROM dbstat WHERE pageno = ", n)) }
	type lost struct{ rows, ranges int64 }
	want := map[pageNumber]lost{
		1: {}, 2: {}, overflow[0]: {rows: 1},
		leaves[0]: {rows: cells(leaves[0]), ranges: 1}, leaves[9]: {rows: cells(leaves[9]), ranges: 1},
		inner[0]: {rows: cells(inner[0]), ranges: cells(inner[0])}, inner[2]: {rows: cells(inner[2]), ranges: cells(inner[2])},
	}
	db.close()
	for page, want := range want {
		damagedDisk := d.Kill()
		damagedDisk.ZeroSector(DatabaseName, page.offset())
		original := readFile(t, damagedDisk, DatabaseName)
		left, losses := rescued(t, damagedDisk, rows)
		assert.Equal(t, want, lost{rows: rows - left, ranges: int64(len(ofExtent(losses, RangeLost)))}, "page %d", page)
		assert.Empty(t, ofExtent(losses, ChangesLost))
		assert.Equal(t, original, readFile(t, damagedDisk, "aside/"+DatabaseName))
		assert.Contains(t, string(readFile(t, damagedDisk, "aside/"+lossesName)), losses[len(losses)-1].Text)
	}
}

func TestRescueConsultsIndexes(t *testing.T) {
	format := testFormat
	format.Schema += `CREATE TABLE wide (tag INTEGER NOT NULL, id INTEGER NOT NULL, rest, PRIMARY KEY (tag, id)) WITHOUT ROWID;
		CREATE INDEX wide_by_id ON wide (id);`
	d := simdisk.New()
	db, err := tryOpen(t, d, Options{Format: format})
	require.NoError(t, err)
	db.mustAdd(2000, 1)
	require.NoError(t, db.run(false, "INSERT INTO other SELECT id, -id * 1000003 FROM t"))
	require.NoError(t, db.run(false, "INSERT INTO wide SELECT id % 3, id, CASE id % 3 WHEN 0 THEN 'text' WHEN 1 THEN 0.5 END FROM t"))
	bad := []pageNumber{db.pagesOf("other", "leaf")[1], db.pagesOf("wide", "leaf")[1]}
	db.close()
	for _, page := range bad {
		d.ZeroSector(DatabaseName, page.offset())
	}

	_, losses := rescued(t, d, 2000)
	db = mustOpen(t, d)
	defer db.close()
	assert.EqualValues(t, 2000, db.scalar("SELECT count(*) FROM other WHERE tag = -id * 1000003"), "its index has every column")
	var missing, named []RowKey
	q := db.conn.Query(`SELECT id % 3, id FROM t EXCEPT
		SELECT tag, id FROM wide WHERE rest IS CASE tag WHEN 0 THEN 'text' WHEN 1 THEN 0.5 END ORDER BY 1, 2`)
	for q.Next() {
		missing = append(missing, RowKey{q.ReadInt(), q.ReadInt()})
	}
	require.NoError(t, q.Done())
	for _, loss := range ofExtent(losses, RowLost) {
		named = append(named, loss.First)
	}
	assert.NotEmpty(t, missing)
	assert.Equal(t, missing, named)
	assert.Empty(t, ofExtent(losses, RangeLost))
}

func TestRescueReplaysPastABadSpotThatHasTheTexts(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	for id := range int64(400) {
		require.NoError(t, db.change(false, func() error {
			return db.conn.Query("INSERT INTO t VALUES (?, ?)").Int(id + 1).Blob([]byte("xxxxxxxxxxxxxxxxxxxx")).Run()
		}))
	}
	require.NoError(t, db.Sync())
	killed := d.Kill()
	killed.ZeroSector(JournalName, 0)
	left, losses := rescued(t, killed, 400)
	assert.InDelta(t, 390, left, 5)
	require.Len(t, losses, 1)
	assert.Contains(t, losses[0].Text, "the transactions from byte 0 to byte 5")
}

func TestRescueSkipsStatementsThatNoLongerFit(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	db.mustAdd(1, 1)
	require.NoError(t, db.Checkpoint())
	require.NoError(t, db.run(true, "DELETE FROM t"))
	require.NoError(t, db.change(false, func() error {
		return db.conn.Query("INSERT INTO other VALUES (1, length(?))").Blob(make([]byte, 600)).Run()
	}))
	require.NoError(t, errors.Join(db.run(false, "INSERT INTO t VALUES (1, x'')"), db.run(false, "INSERT INTO t VALUES (2, x'')"), db.Sync()))
	killed := d.Kill()
	killed.ZeroSector(JournalName, 0)
	left, losses := rescued(t, killed, 2)
	assert.EqualValues(t, 2, left)
	assert.Contains(t, losses[len(losses)-1].Text, "1 of the statements")
}

func TestRescueSaysThatAReplayHasReadATableWithLostRows(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	db.mustAdd(100, 500)
	require.NoError(t, errors.Join(db.Checkpoint(), db.run(false, "INSERT INTO other SELECT id, 0 FROM t"), db.Sync()))
	killed := d.Kill()
	killed.ZeroSector(DatabaseName, db.pagesOf("t", "leaf")[1].offset())
	_, losses := rescued(t, killed, 100)
	require.Len(t, ofExtent(losses, ChangesLost), 1)
	assert.Contains(t, ofExtent(losses, ChangesLost)[0].Text, "read table t")
}

func TestRescueOfAWriteThatTheDiskDropped(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	require.NoError(t, errors.Join(db.run(false, "INSERT INTO other VALUES (1, 1)"), db.Checkpoint()))
	page, old := db.pagesOf("other", "leaf")[0], readFile(t, d, DatabaseName)
	require.NoError(t, db.run(false, "INSERT INTO other VALUES (2, 2)"))
	db.close()
	content := readFile(t, d, DatabaseName)
	copy(content[page.offset():][:pageLen], old[page.offset():])
	writeFile(t, d, DatabaseName, content)

	_, losses := rescued(t, d, 0)
	assert.NotEmpty(t, ofExtent(losses, ChangesLost))
	db = mustOpen(t, d)
	defer db.close()
	assert.EqualValues(t, 2, db.scalar("SELECT count(*) FROM other NOT INDEXED"))
}

func TestRescueMayBeKilledOrLackRoom(t *testing.T) {
	m := moments(t)[0]
	m.disk.FlipBit(JournalName, 700, 1)
	require.NoError(t, m.disk.SyncAll())
	full := m.disk.Kill()
	full.SetFree(64 << 10)
	_, err := Rescue(full, Options{Format: testFormat})
	require.ErrorIs(t, err, syscall.ENOSPC)
	full.SetFree(64 << 20)

	crashes := crashesDuring(m.disk, seeded(1), func() {
		_, err := Rescue(m.disk, Options{Format: testFormat})
		require.NoError(t, err)
	})
	for _, crashed := range append(crashes, full) {
		isRefused(t, crashed.Kill(), m.rows)
		left, _ := rescued(t, crashed, m.rows)
		require.Equal(t, m.rows, left)
		assert.NotEmpty(t, readFile(t, crashed, "aside/"+JournalName))
	}
}

func TestEveryFlippedBitOfARecordIsMended(t *testing.T) {
	s := checkpoint{store: 1}.seed()
	want, _ := s.appendRecord(nil, 0, []byte("some statements"))
	for bit := range 8 * len(want) {
		journal := slices.Clone(want)
		journal[bit/8] ^= 1 << (bit % 8)
		require.True(t, s.mendRecord(journal, 0))
		require.Equal(t, want, journal)
	}
	want[14], want[20] = 0, 0
	assert.False(t, s.mendRecord(want, 0))
}

// Pages of format 1 have no checksums, so the reader gets whatever the disk has.
func TestAnyBytesCanBeWalked(t *testing.T) {
	stopped := moments(t)[5]
	original, rng, whole := readFile(t, stopped.disk, DatabaseName), seeded(1), 0
	for range 100 {
		content := slices.Clone(original)
		for range rng.IntN(3000) {
			content[rng.IntN(len(content)/pageLen)*pageLen+rng.IntN(1<<rng.IntN(13))] = byte(rng.Uint32())
		}
		pages := btree.Page(len(content) / pageLen)
		file := &btree.File{Pages: pages, PointerMaps: []btree.Page{2}, MayMislead: true, Read: func(n btree.Page) []byte {
			if n == 0 || n > pages {
				return nil
			}
			return content[pageNumber(n).offset():][:usableLen]
		}}
		for row := range file.Rows(btree.Tree{Root: 3, Columns: 2}) {
			whole += len(row) / 2
		}
	}
	assert.Positive(t, whole)
}
