package sqlite

import (
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/simdisk"
)

type counter struct {
	*Conn
	*Journal
}

type noData struct{}

func (noData) Holds([]byte) (bool, error) { return true, nil }
func (noData) Sync() error                { return nil }
func (noData) Confirmed()                 {}

func openCounter(t *testing.T, disk *simdisk.Disk) counter {
	conn, err := Open(disk, "db")
	require.NoError(t, err)
	require.NoError(t, conn.Script(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
		PRAGMA cache_size = 20; PRAGMA wal_autocheckpoint = 100; CREATE TABLE IF NOT EXISTS t (step, padding)`))
	journal, err := OpenJournal(conn, disk, "journal", noData{})
	require.NoError(t, err)
	return counter{conn, journal}
}

func (c counter) close() error { return errors.Join(c.Journal.Close(), c.Conn.Close()) }

func (c counter) sum(t *testing.T) int64 {
	sum, err := c.Query("SELECT coalesce(sum(step), 0) FROM t").Scalar()
	require.NoError(t, err)
	return sum
}

// add inserts rows that add up to count, and commits them unless told to fail.
func (c counter) add(count, padding int, fail bool) error {
	if err := c.Journal.Begin(false); err != nil {
		return err
	}
	var err error
	for i := 0; i < count && err == nil; i++ {
		err = c.Query("INSERT INTO t VALUES (?, ?)").Int(1).Blob(make([]byte, padding)).Run()
	}
	if err == nil && fail {
		err = errors.New("the caller gave up")
	}
	if err == nil {
		err = c.Journal.Commit()
	}
	if err != nil {
		c.Journal.Rollback()
	}
	return err
}

// The transactions here are small, too long for a savepoint, too large for a
// record, or so long that they spill from the cache. Writes fail now and then.
func TestJournalKeepsWholeTransactions(t *testing.T) {
	rng, disk := rand.New(rand.NewPCG(1, 2)), simdisk.New()
	c := openCounter(t, disk)
	sums, synced := []int64{0}, 0
	for range 120 {
		failing := rng.IntN(4) == 0
		disk.SetHook(func(op simdisk.Op, _ string) error {
			if op == simdisk.Write && failing && rng.IntN(3) == 0 {
				return syscall.ENOSPC
			}
			return nil
		})
		shape := [][2]int{{1, 10}, {3, 100}, {2, 50_000}, {1500, 1}, {8, 50_000}, {checkpointRows + 2000, 50}}[rng.IntN(6)]
		if c.add(shape[0], shape[1], rng.IntN(4) == 0) == nil {
			sums = append(sums, sums[len(sums)-1]+int64(shape[0]))
		}
		failing = false
		require.Equal(t, sums[len(sums)-1], c.sum(t))
		if rng.IntN(4) == 0 {
			require.NoError(t, c.Journal.Sync())
			synced = len(sums) - 1
		}
		crashed, allowed := disk.Kill(), sums[len(sums)-1:]
		if rng.IntN(2) == 0 {
			crashed, allowed = disk.PowerLoss(rng), sums[synced:]
		}
		recovered := openCounter(t, crashed)
		require.Contains(t, allowed, recovered.sum(t))
		require.NoError(t, recovered.close())
	}
	require.Greater(t, len(sums), 60)
	require.NoError(t, c.close())
}

func TestALargeTransactionSpillsUnlessItMustFreeSpace(t *testing.T) {
	disk := simdisk.New()
	c := openCounter(t, disk)
	disk.SetFree(1 << 30)
	var logWrites int
	disk.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Write && name == "db-wal" {
			logWrites++
		}
		return nil
	})
	spills := func(freesSpace bool, rows int) bool {
		require.NoError(t, c.Journal.Begin(freesSpace))
		logWrites = 0
		for range rows {
			require.NoError(t, c.Query("INSERT INTO t VALUES (1, zeroblob(300))").Run())
		}
		spilled := logWrites > 0
		require.NoError(t, c.Journal.Commit())
		return spilled
	}
	require.True(t, spills(false, 2*checkpointRows))
	require.False(t, spills(false, checkpointRows/2))
	require.True(t, spills(true, 2*checkpointRows))
	disk.SetFree(8 << 20)
	require.False(t, spills(true, 2*checkpointRows))
	require.NoError(t, c.close())
}
