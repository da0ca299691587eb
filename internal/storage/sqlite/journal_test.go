package sqlite

import (
	"errors"
	"flag"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

var crashSeeds = flag.Int("crash.seeds", 3, "how many random sequences TestCrashesKeepWholeTransactions runs")

// The transactions here are small, too long for a savepoint, too large for a record,
// or so long that they spill from the cache. Writes fail now and then, and backups come and go.
func TestCrashesKeepWholeTransactions(t *testing.T) {
	if testing.Short() {
		t.Skip("opens a database for each of hundreds of crashes")
	}
	for seed := range *crashSeeds {
		failure := []error{nil, syscall.ENOSPC, syscall.EIO}[seed%3]
		rng, d := seeded(uint64(seed)), simdisk.New()
		db := mustOpen(t, d)
		require.NoError(t, db.conn.Script("PRAGMA cache_size = 20"))
		// allowed has the counts that a power loss may leave, and uncertain those that a kill may beside the last.
		var count, commits int64
		allowed, uncertain := []int64{0}, []int64{}
		for range 30 {
			var killed, powerless []*simdisk.Disk
			isFailing := failure != nil && rng.IntN(3) == 0
			d.SetHook(func(op simdisk.Op, _ string) error {
				if op == simdisk.Sync || op == simdisk.Write && rng.IntN(150) == 0 {
					killed, powerless = append(killed, d.Kill()), append(powerless, d.PowerLoss(rng))
				}
				if op == simdisk.Write && isFailing && rng.IntN(3) == 0 {
					return failure
				}
				return nil
			})
			shape := [][2]int{{1, 10}, {3, 100}, {2, 20_000}, {1100, 1}, {6, 50_000}, {1, 1}, {40, 2000}}[rng.IntN(7)]
			before, givesUp, spills := count, rng.IntN(5) == 0, shape[0] == 40
			err := db.change(false, func() (err error) {
				if spills {
					err = errors.Join(db.ExpectMany(), db.conn.Query("UPDATE t SET padding = padding || 'x' WHERE id % 40 = 0").Run())
				}
				if err = errors.Join(err, db.insert(shape[0], shape[1])); err == nil && givesUp {
					return errGaveUp
				}
				return err
			})
			after := before + int64(shape[0])
			if err == nil {
				count, commits, allowed = after, commits+1, append(allowed, after)
			} else if errors.Is(err, ErrUncertain) {
				allowed, uncertain = append(allowed, after), append(uncertain, after)
			}
			syncErr := errGaveUp
			switch rng.IntN(8) {
			case 0, 1:
				syncErr = db.Sync()
			case 2:
				syncErr = db.Thaw()
			case 3:
				_, syncErr = db.Freeze()
			}
			d.SetHook(nil)
			require.Equal(t, count, db.count())
			for _, crashed := range killed {
				require.Contains(t, append(uncertain, before, count), countIn(t, crashed))
			}
			for _, crashed := range powerless {
				require.Contains(t, allowed, countIn(t, crashed))
			}
			if syncErr == nil {
				allowed = append(slices.Clone(uncertain), count)
			}
			require.Contains(t, append(uncertain, count), countIn(t, d.Kill()))
			require.Contains(t, allowed, countIn(t, d.PowerLoss(rng)))
		}
		require.Greater(t, commits, int64(8))
		db.close()
		require.Equal(t, count, countIn(t, d))
	}
}

func TestCrashesWhileADatabaseIsMadeOrRecovered(t *testing.T) {
	rng, d := seeded(1), simdisk.New()
	var db testDB
	for _, crashed := range crashesDuring(d, rng, func() { db = mustOpen(t, d) }) {
		made := mustOpen(t, crashed)
		assert.Zero(t, made.count())
		assert.Empty(t, made.log.String())
		made.close()
	}
	db.mustAdd(20, 1000)
	require.NoError(t, db.Sync())
	for _, killed := range []*simdisk.Disk{d.Kill(), killedBefore(t, d, simdisk.Sync, LogName, 1, db.Checkpoint)} {
		for _, crashed := range crashesDuring(killed, rng, func() { mustOpen(t, killed).close() }) {
			require.EqualValues(t, 20, countIn(t, crashed))
		}
	}
	db.close()
}

func TestSpilledPagesThatChangeAgainAreRecovered(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	require.NoError(t, db.conn.Script("PRAGMA cache_size = 10"))
	killed := killedBefore(t, d, simdisk.Sync, MarkName, 1, func() error {
		return db.change(false, func() error {
			err := db.insert(2*maxKeptRows, 20)
			assert.Greater(t, len(db.files.log.frames), 50, "it spills")
			return errors.Join(err, db.conn.Query("UPDATE t SET padding = 'xx'").Run())
		})
	})
	assert.EqualValues(t, 2*maxKeptRows, countIn(t, killed))
	assert.EqualValues(t, 2*maxKeptRows, db.count())
}

func TestAFailureAfterTheCommitPointIsNoFailure(t *testing.T) {
	for _, name := range []string{MarkName, DatabaseName} {
		d := simdisk.New()
		db := mustOpen(t, d)
		d.SetHook(func(op simdisk.Op, on string) error {
			if op == simdisk.Write && on == name && !db.files.log.isEmpty() {
				return syscall.EIO
			}
			return nil
		})
		db.mustAdd(6, 50_000)
		require.ErrorIs(t, db.Checkpoint(), syscall.EIO)
		assert.EqualValues(t, 6, countIn(t, d.PowerLoss(seeded(1))))
		d.SetHook(nil)
		db.mustAdd(1, 1)
		db.close()
		assert.EqualValues(t, 7, countIn(t, d))
	}
}

func TestAnUnknownOutcomeSaysSo(t *testing.T) {
	fail := func(failing simdisk.Op, name string, times int, do func(testDB) error) error {
		d := simdisk.New()
		db := mustOpen(t, d)
		defer func() { _ = db.Close() }() // a failed sync is for good
		d.SetHook(func(op simdisk.Op, on string) error {
			if op != failing || on != name || times == 0 {
				return nil
			}
			times--
			return syscall.EIO
		})
		err := do(db)
		require.Error(t, err)
		return err
	}
	small := func(db testDB) error { return errors.Join(db.add(1, 1), db.Sync()) }
	large := func(db testDB) error { return db.add(6, 50_000) }
	assert.NotErrorIs(t, fail(simdisk.Write, JournalName, 1, small), ErrUncertain, "the record was erased")
	assert.ErrorIs(t, fail(simdisk.Write, JournalName, 2, small), ErrUncertain)
	assert.ErrorIs(t, fail(simdisk.Sync, JournalName, 1, small), ErrUncertain)
	assert.ErrorIs(t, fail(simdisk.Sync, LogName, 1, large), ErrUncertain)
}

func TestALiveReplayNeedsNoJournalFile(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	for range 50 {
		db.mustAdd(1, 100)
	}
	d.ZeroSector(JournalName, 512)
	require.ErrorIs(t, db.change(false, func() error { return errors.Join(db.insert(2*maxGuardedRows, 1), errGaveUp) }), errGaveUp)
	assert.EqualValues(t, 50, db.count())
	db.close()
	assert.EqualValues(t, 50, countIn(t, d))
}

func TestAReversedReplayShowsAStatementThatDependsOnItsPlan(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	db.mustAdd(3, 1)
	require.NoError(t, db.run(false, "INSERT INTO other SELECT id, 0 FROM t LIMIT 1"))
	for reverses, want := range map[bool]int64{false: 1, true: 3} {
		replayed, err := tryOpen(t, d.Kill(), Options{ReverseReplays: reverses})
		require.NoError(t, err)
		assert.Equal(t, want, replayed.scalar("SELECT id FROM other"))
		assert.EqualValues(t, 1, replayed.scalar("SELECT id FROM t"))
		replayed.close()
	}
}

func TestThePagerIsReadRightly(t *testing.T) {
	db := mustOpen(t, simdisk.New())
	defer db.close()
	db.mustAdd(100, 900)
	require.NoError(t, db.run(true, "DELETE FROM t WHERE id > 60"))
	want := size{pages: db.scalar("PRAGMA page_count"), free: db.scalar("PRAGMA freelist_count")}
	assert.Positive(t, want.free)
	assert.Equal(t, want, db.conn.size())
	dirty := db.conn.dirtyPages()
	require.NoError(t, db.commitToLog())
	assert.EqualValues(t, db.files.log.committed, dirty)
}

func TestCheckpointsAreBounded(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	db.mustAdd(10_000, 900)
	largest, logReads := 0, 0
	d.SetHook(func(op simdisk.Op, name string) error {
		largest = max(largest, db.files.log.committed)
		if op == simdisk.Read && name == LogName {
			logReads++
		}
		return nil
	})
	for id := range int64(2500) {
		require.NoError(t, db.change(false, func() error {
			return db.conn.Query("UPDATE t SET padding = 'x' || substr(padding, 3) WHERE id = ?").Int(4*id + 1).Run()
		}))
	}
	assert.InDelta(t, maxDirtyPages, largest, 2*countInterval)
	assert.Zero(t, logReads)
}

func TestIdleCallsTouchNoFile(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(1, 1)
	require.NoError(t, errors.Join(db.Checkpoint(), db.SyncMark()))
	forbidChanges(t, d)
	more, err := db.Shrink()
	assert.False(t, more)
	require.NoError(t, errors.Join(err, db.Sync(), db.SyncMark(), db.Checkpoint(), db.add(0, 0), db.Close()))
}

func TestSyncsBesideTransactionsAndCheckpoints(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	var mu sync.Mutex
	var clients sync.WaitGroup
	for client := range uint64(4) {
		clients.Go(func() {
			rng := seeded(client)
			for range 25 {
				mu.Lock()
				assert.NoError(t, db.change(false, func() error {
					db.Require([]byte("proof"))
					return db.insert(1, 1)
				}))
				count := db.count()
				if rng.IntN(4) == 0 {
					assert.NoError(t, db.Checkpoint())
				}
				mu.Unlock()
				assert.NoError(t, errors.Join(db.Sync(), db.SyncMark()))
				recovered, err := tryOpen(t, d.PowerLoss(rng), Options{Data: lostProofs{"proof": true}})
				if assert.NoError(t, err) {
					assert.GreaterOrEqual(t, recovered.count(), count)
					assert.NoError(t, recovered.Close())
				}
			}
		})
	}
	clients.Wait()
}

// lostProofs is data in which these proofs do not hold.
type lostProofs map[string]bool

func (l lostProofs) Holds(proof []byte) (bool, error) { return !l[string(proof)], nil }
func (l lostProofs) Sync() error                      { return nil }

func TestRecoveryEndsAtTheFirstUnconfirmedProofThatFails(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	defer db.close()
	for _, proof := range []string{"confirmed", "first", "second", "third"} {
		require.NoError(t, db.change(false, func() error {
			db.Require([]byte(proof))
			return db.insert(1, 1)
		}))
		if proof == "confirmed" {
			require.NoError(t, db.Sync())
		}
	}
	require.NoError(t, d.SyncAll())
	lost := Options{Data: lostProofs{"confirmed": true, "second": true}}

	killed, err := tryOpen(t, d.Kill(), lost)
	require.NoError(t, err)
	assert.EqualValues(t, 4, killed.count(), "a kill loses no data")
	killed.close()

	rebooted := d.PowerLoss(seeded(1))
	recovered, err := tryOpen(t, rebooted, lost)
	require.NoError(t, err)
	defer recovered.close()
	assert.EqualValues(t, 2, recovered.count())
	assert.Contains(t, recovered.log.String(), "copy=aside/attrs.journal")

	again, err := tryOpen(t, rebooted.PowerLoss(seeded(2)), Options{Data: lostProofs{"first": true}})
	require.NoError(t, err)
	assert.EqualValues(t, 2, again.count(), "what was dropped stays so, and what was kept is confirmed")
	again.close()
}

func TestAFrozenFileAndItsMarkAreADatabase(t *testing.T) {
	d, backup := simdisk.New(), simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(10, 1000)
	frozenMark, err := db.Freeze()
	require.NoError(t, err)
	_, err = db.Freeze()
	require.ErrorIs(t, err, ErrFrozen)
	for range 3 {
		db.mustAdd(6, 50_000)
	}
	writeFile(t, backup, DatabaseName, readFile(t, d, DatabaseName))
	writeFile(t, backup, MarkName, frozenMark)
	assert.EqualValues(t, 28, countIn(t, d.Kill()))
	require.NoError(t, db.Thaw())
	assert.True(t, db.files.log.isEmpty())
	db.close()

	restored := mustOpen(t, backup)
	defer restored.close()
	assert.EqualValues(t, 10, restored.count())
	assert.Empty(t, restored.log.String())
}
