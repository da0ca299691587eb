package sqlite

import (
	"errors"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

// freeBytes returns how much room a disk has, to a block.
func freeBytes(d *simdisk.Disk) (free int64) {
	for step := int64(1 << 30); step >= pageLen; step /= 2 {
		if d.HasRoom(free + step) {
			free += step
		}
	}
	return free
}

func TestAFullDiskTakesAnyTransactionThatFreesSpace(t *testing.T) {
	const rows = 6000
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(rows, 900)
	fill := func() {
		d.SetFree(0)
		var err error
		for range 200 {
			before := db.count()
			if err = db.add(10, 900); err != nil {
				require.Equal(t, before, db.count())
				break
			}
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.False(t, db.lost, "a refusal takes no replay")
	}
	fill()
	for round := range 4 {
		// This one touches every page, and needs new ones before it frees any.
		require.NoError(t, db.change(true, func() error {
			return errors.Join(db.ExpectMany(), db.insert(rows/6, 900),
				db.conn.Query("UPDATE t SET padding = substr(padding, 2)").Run(),
				db.conn.Query("DELETE FROM t WHERE id > ?").Int(rows).Run())
		}))
		fill()
		if round%2 == 0 {
			db.close()
		} else {
			killed := d.Kill()
			db.close()
			d = killed
		}
		db = mustOpen(t, d)
		assert.Empty(t, db.log.String())
	}
	for id := int64(rows); id > 0; id -= 20 {
		require.NoError(t, db.change(true, func() error { return db.conn.Query("DELETE FROM t WHERE id > ?").Int(id - 20).Run() }))
	}
	db.close()
	assert.Zero(t, countIn(t, d))
}

func TestAFreezeCannotWedgeAFullDisk(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(2000, 900)
	_, err := db.Freeze()
	require.NoError(t, err)
	d.SetFree(0)
	const touchAll = "UPDATE t SET padding = substr(padding, 2)"
	for range 3 {
		require.NoError(t, db.run(true, touchAll))
		err = db.Checkpoint()
	}
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.NoError(t, db.Thaw())
	require.NoError(t, db.run(true, touchAll))
	assert.EqualValues(t, 896, db.scalar("SELECT max(length(padding)) FROM t"))
	db.close()
}

func TestACopyWithoutReservesOpensOnAFullDisk(t *testing.T) {
	for _, m := range moments(t) {
		copied := simdisk.New()
		for _, file := range m.disk.Files() {
			if m.name != "stopped" || file.Name == DatabaseName || file.Name == MarkName {
				writeFile(t, copied, file.Name, readFile(t, m.disk, file.Name))
			}
		}
		copied.SetFree(0)
		for range 2 {
			db := mustOpen(t, copied)
			assert.Equal(t, m.rows, db.count())
			assert.ErrorIs(t, db.add(1, 5000), syscall.ENOSPC)
			db.close()
		}
		db := mustOpen(t, copied)
		copied.SetFree(64 << 20)
		db.mustAdd(1, 5000)
		db.close()
		assert.Equal(t, m.rows+1, countIn(t, copied))
	}
}

func TestShrinkGivesRoomBack(t *testing.T) {
	d := simdisk.New()
	empty := freeBytes(d)
	db := mustOpen(t, d)
	db.mustAdd(16_000, 900)
	taken := func() float64 {
		return float64(empty-freeBytes(d)-journalLen) / float64(db.scalar("PRAGMA page_count")*pageLen)
	}
	assert.InDelta(t, 2+2.0/headroomShare, taken(), 0.05)

	require.NoError(t, db.run(true, "DELETE FROM t WHERE id <= 12000"))
	require.NoError(t, db.Sync())
	var crashes []*simdisk.Disk
	steps, rng := 0, seeded(1)
	d.SetHook(func(op simdisk.Op, _ string) error {
		if op == simdisk.Sync && steps == 1 {
			crashes = append(crashes, d.PowerLoss(rng))
		}
		return nil
	})
	for more := true; more; steps++ {
		var err error
		more, err = db.Shrink()
		require.NoError(t, err)
	}
	assert.Greater(t, steps, 4)
	assert.Zero(t, db.scalar("PRAGMA freelist_count"))
	assert.InDelta(t, 2+2.0/headroomShare, taken(), 0.25)
	d.SetFree(0)
	require.NoError(t, db.run(true, "UPDATE t SET padding = substr(padding, 2)"))
	db.close()
	for _, crashed := range append(crashes, d) {
		require.EqualValues(t, 4000, countIn(t, crashed))
	}
}
