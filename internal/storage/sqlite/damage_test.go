package sqlite

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/testing/systemtest"
)

var damageRounds = flag.Int("damage.rounds", 2, "how often TestDamageIsNeverSilent does each kind of damage to each file at each moment")

// moment is a disk on which everything was flushed, and the rows that its table t has.
type moment struct {
	name string
	disk *simdisk.Disk
	rows int64
}

// moments returns a store at each kind of moment, oldest first.
func moments(t *testing.T) (all []moment) {
	d := simdisk.New()
	db := mustOpen(t, d)
	grow := func() {
		for i := range 40 {
			db.mustAdd(5, 100+i%2*i*40) // some rows have overflow pages
		}
		require.NoError(t, db.Sync())
	}
	take := func(name string, from *simdisk.Disk) {
		all = append(all, moment{name: name, disk: from, rows: db.count()})
	}
	grow()
	db.close()
	db = mustOpen(t, d)
	grow()
	take("killed", d.Kill())
	take("killed before a copy", killedBefore(t, d, simdisk.Sync, MarkName, 1, db.Checkpoint))
	grow()
	take("killed within a copy", killedBefore(t, d, simdisk.Write, DatabaseName, 12, db.Checkpoint))
	grow()
	take("killed after a copy", killedBefore(t, d, simdisk.Sync, DatabaseName, 1, db.Checkpoint))
	_, err := db.Freeze()
	require.NoError(t, err)
	for range 2 {
		grow()
		require.NoError(t, db.Checkpoint())
	}
	grow()
	take("killed while frozen", d.Kill())
	take("stopped", d)
	db.close()
	return all
}

// usedOffset returns a random offset within what matters of a file.
func usedOffset(t *testing.T, d *simdisk.Disk, name string, rng *rand.Rand) int64 {
	content := readFile(t, d, name)
	length := int64(len(content))
	m, _ := parseMark(readFile(t, d, MarkName))
	if name == JournalName {
		length = m.synced + 100
	}
	if rng.IntN(4) == 0 {
		length = min(length, 3*pageLen)
	}
	return rng.Int64N(length)
}

func covers(losses []Loss, id int64) bool {
	return slices.ContainsFunc(losses, func(l Loss) bool {
		isAfterFirst, isBeforeLast := l.First == nil || l.First[0] < id, l.Last == nil || id < l.Last[0]
		isInRange := l.Extent == RangeLost && isAfterFirst && isBeforeLast
		return l.Extent == ChangesLost || l.Table == "t" && (isInRange || l.Extent == RowLost && l.First[0] == id)
	})
}

// rescued repairs a disk, requires that each missing row is among the losses, and returns how many of its rows are left.
func rescued(t *testing.T, d *simdisk.Disk, rows int64) (left int64, losses []Loss) {
	t.Helper()
	losses, err := Rescue(d, Options{Format: testFormat})
	require.NoError(t, err)
	db := mustOpen(t, d)
	defer db.close()
	assert.Empty(t, db.log.String())
	db.requireIntact()
	for id := int64(1); id <= rows; id++ {
		found, err := db.conn.Query("SELECT 1 FROM t WHERE id = ? AND rtrim(padding, 'x') = ''").Int(id).Scalar()
		require.NoError(t, err)
		require.True(t, found == 1 || covers(losses, id), "row %d is gone, and the losses are %v", id, losses)
		left += found
	}
	return left, losses
}

// isRefused requires that a disk has all its rows, or says that it has not.
func isRefused(t *testing.T, d *simdisk.Disk, rows int64) bool {
	t.Helper()
	changes := 0
	d.SetHook(func(op simdisk.Op, _ string) error {
		if op != simdisk.Read {
			changes++
		}
		return nil
	})
	db, err := tryOpen(t, d, Options{})
	d.SetHook(nil)
	if err != nil {
		require.ErrorIs(t, err, ErrDamaged)
		require.Zero(t, changes)
		return true
	}
	defer db.close()
	count, err := db.tryCount()
	if !errors.Is(err, ErrCorrupt) {
		require.NoError(t, err)
		require.Equal(t, rows, count)
	}
	return err != nil
}

func TestDamageIsNeverSilent(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	own, foreign := moments(t), moments(t)
	rng, refusals := seeded(uint64(*damageRounds)), 0
	for i, m := range own {
		for _, name := range []string{DatabaseName, LogName, JournalName, MarkName} {
			for round := range 4**damageRounds + 1 {
				d, at := m.disk.Kill(), usedOffset(t, m.disk, name, rng)
				kind := "drop"
				if round > 0 {
					kind = []string{"flip", "zero", "cut", "replace"}[round%4]
				}
				source := rng.IntN(len(own))
				switch kind {
				case "drop":
					d.Drop(name)
				case "flip":
					d.FlipBit(name, at, rng.IntN(8))
				case "zero":
					d.ZeroSector(name, at)
				case "cut":
					d.Cut(name, at)
				case "replace":
					if source < i {
						d.Replace(name, own[source].disk)
					} else {
						d.Replace(name, foreign[source].disk)
					}
				}
				t.Run(fmt.Sprint(m.name, "/", name, "/", kind, at, "/", source), func(t *testing.T) {
					if !isRefused(t, d, m.rows) {
						return
					}
					refusals++
					left, losses := rescued(t, d, m.rows)
					require.NotEmpty(t, losses)
					if kind == "flip" || name == MarkName {
						require.Equal(t, m.rows, left, losses)
					}
					if kind == "zero" && name == LogName {
						require.Greater(t, left, m.rows/2, losses)
					}
				})
			}
		}
	}
	assert.Greater(t, refusals, 30**damageRounds)
}

func TestEachRefusalNamesItsFileAndCause(t *testing.T) {
	all := moments(t)
	killed, midCopy, stopped := all[0].disk, all[2].disk, all[5].disk
	for _, c := range []struct {
		from   *simdisk.Disk
		damage func(*simdisk.Disk)
		want   string
	}{
		{from: killed, damage: func(d *simdisk.Disk) { d.FlipBit(JournalName, 0, 0) }, want: "attrs.journal has a bad record at byte 0"},
		{from: killed, damage: func(d *simdisk.Disk) { d.Cut(JournalName, 99) }, want: "attrs.journal is cut to 99 bytes"},
		{from: killed, damage: func(d *simdisk.Disk) { d.Drop(JournalName) }, want: "attrs.journal is missing"},
		{from: killed, damage: func(d *simdisk.Disk) { d.Drop(MarkName) }, want: "attrs.mark is missing or damaged"},
		{from: midCopy, damage: func(d *simdisk.Disk) { d.Drop(LogName) }, want: "attrs.db-wal is missing, cut or damaged"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Drop(DatabaseName) }, want: "attrs.db is missing"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Cut(DatabaseName, 0) }, want: "attrs.db is empty"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Cut(DatabaseName, 5*pageLen) }, want: "attrs.db is cut short, at page 6"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.FlipBit(DatabaseName, 63, 6) }, want: "page 1 in attrs.db fails its checksum"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Replace(DatabaseName, killed) }, want: "attrs.db is from checkpoint"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Replace(MarkName, killed) }, want: "attrs.mark is from checkpoint"},
		{from: stopped, damage: func(d *simdisk.Disk) { d.Replace(MarkName, moments(t)[5].disk) }, want: "belong to different stores"},
	} {
		d := c.from.Kill()
		c.damage(d)
		forbidChanges(t, d)
		_, err := tryOpen(t, d, Options{})
		assert.ErrorIs(t, err, ErrDamaged)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestAFileThatHeldNothingIsMadeAnew(t *testing.T) {
	stopped := moments(t)[5]
	for _, name := range []string{LogName, JournalName, MarkName} {
		d := stopped.disk.Kill()
		d.Drop(name)
		db := mustOpen(t, d)
		assert.Contains(t, db.log.String(), "file="+name)
		assert.Equal(t, stopped.rows, db.count())
		db.close()
		db = mustOpen(t, d)
		assert.Empty(t, db.log.String())
		db.close()
	}
}

func TestRecordsPastATearAreSetAside(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	db.mustAdd(1, 10)
	require.NoError(t, db.Sync())
	tear := db.files.journal.end().offset
	db.mustAdd(1, 10)
	db.mustAdd(1, 10)
	torn := d.Kill()
	torn.FlipBit(JournalName, tear+recordHeaderLen, 0)
	journal := readFile(t, torn, JournalName)

	recovered := mustOpen(t, torn)
	defer recovered.close()
	assert.EqualValues(t, 1, recovered.count())
	assert.Contains(t, recovered.log.String(), "torn")
	assert.Equal(t, journal, readFile(t, torn, "aside/"+JournalName))
	recovered.mustAdd(1, 10)
	assert.EqualValues(t, 2, countIn(t, torn.Kill()), "the same record again does not bring back the next")
}

func TestABadPageFailsOnlyWhatNeedsIt(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(100, 500)
	root := db.scalar("SELECT rootpage FROM sqlite_schema WHERE name = 'other'")
	db.close()
	d.ZeroSector(DatabaseName, pageNumber(root).offset())
	db = mustOpen(t, d)
	for rows := range int64(3) {
		db.mustAdd(1, 1)
		_, err := db.conn.Query("SELECT * FROM other WHERE id = 1").Scalar()
		require.ErrorIs(t, err, ErrCorrupt)
		require.ErrorContains(t, err, fmt.Sprintf("page %d in attrs.db", root))
		require.ErrorIs(t, db.run(false, "INSERT INTO other VALUES (1, 1)"), ErrCorrupt)
		require.Equal(t, 101+rows, db.count())
	}
	db.close()
}

func TestABadPageInTheLogIsNotCopied(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	_, err := db.Freeze()
	require.NoError(t, err)
	db.mustAdd(maxBufferLen/50_000+10, 50_000)
	d.FlipBit(LogName, frameOffset(20)+100, 0)
	err = db.Close()
	require.ErrorIs(t, err, ErrCorrupt)
	require.ErrorContains(t, err, "in attrs.db-wal fails its checksum")
	require.True(t, isRefused(t, d, 0))
}
