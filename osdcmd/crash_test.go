package osdcmd_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

var crashSeeds = flag.Uint64("crash.seeds", 4, "how many random command sequences TestCrashes runs")

// judgeRecovery opens a copy of a crashed disk, which must show no fault. Now and
// then it also judges power losses during that recovery, but none during theirs.
func (r *crashRun) judgeRecovery(c crash) error {
	if r.rng.IntN(40) > 0 {
		return r.judgeSound(c, c.disk.Kill())
	}
	var mu sync.Mutex
	var during []crash
	disk, rng := c.disk.Kill(), rand.New(rand.NewPCG(r.rng.Uint64(), 0))
	disk.SetHook(func(op simdisk.Op, name string) error {
		mu.Lock()
		defer mu.Unlock()
		if isSync(op) {
			next := c
			next.disk, next.isKill, next.where = disk.PowerLoss(rng), false, fmt.Sprintf("before %s %s", op, name)
			during = append(during, next)
		}
		return nil
	})
	device, err := r.open(disk)
	if err != nil {
		return err
	}
	if err := errors.Join(device.Close(), r.judgeSound(c, c.disk.Kill())); err != nil {
		return err
	}
	for _, next := range during {
		if err := r.judgeSound(next, next.disk); err != nil {
			return fmt.Errorf("then power loss in the next run, %s: %w", next.where, err)
		}
	}
	return nil
}

func (r *crashRun) judgeSound(c crash, disk *simdisk.Disk) (err error) {
	r.judged++
	device, err := r.open(disk)
	if err != nil {
		return fmt.Errorf("%w: %w", errFalseAlarm, err)
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	found, err := takeDump(device)
	if err != nil {
		return fmt.Errorf("%w: %w", errFalseAlarm, err)
	}
	return errors.Join(r.history.judge(found, r.termsOf(c)), checkStructure(device), checkFreshID(device, c.chosen))
}

var errFalseAlarm = errors.New("false alarm")

// checkFreshID also shows that the recovered device takes changes.
func checkFreshID(device *osdcmd.Device, chosen wire.ID) error {
	create := writing(0, 0, "data")
	create.Action, create.Get = wire.CreateAndWrite, []wire.AttrID{wire.CurrentObject}
	_, formatErr := execute(device, on(wire.FormatOSD, 0), nil)
	_, partitionErr := execute(device, on(wire.CreatePartition, 0), nil)
	in := make([]byte, create.RetrieveAfter(0, 32))
	if _, err := execute(device, create, in); errors.Join(formatErr, partitionErr, err) != nil {
		return errors.Join(formatErr, partitionErr, err)
	}
	if id := wire.ID(wire.Uint(in[24:])); id <= chosen {
		return fmt.Errorf("the device chose %v, and had chosen %v before", id, chosen)
	}
	return nil
}

// TestCrashes checks the first two promises of docs/durability.md, which gives the command for a long run.
func TestCrashes(t *testing.T) {
	if testing.Short() {
		t.Skip("opens a store for each of hundreds of crashes")
	}
	judged := 0
	for seed := range *crashSeeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newCrashRun(t, seed)
				require.NoError(t, r.run(3, 40))
				assert.Greater(t, r.judged, 50)
				judged += r.judged
			})
		})
	}
	t.Logf("%d crashes", judged)
}

func TestCrashesShowAMissingSync(t *testing.T) {
	if testing.Short() {
		t.Skip("repeats TestCrashes until it fails")
	}
	for name, dropped := range map[string]struct {
		op    simdisk.Op
		files string // a pattern
	}{
		"data":               {op: simdisk.Sync, files: "data/*/*"},
		"names of data":      {op: simdisk.SyncDir, files: "data/*"},
		"names of the store": {op: simdisk.SyncDir, files: "."},
		"log":                {op: simdisk.Sync, files: sqlite.LogName},
		"journal":            {op: simdisk.Sync, files: sqlite.JournalName},
		"database":           {op: simdisk.Sync, files: sqlite.DatabaseName},
		"mark":               {op: simdisk.Sync, files: sqlite.MarkName},
		"what a kill left":   {op: simdisk.SyncAll, files: "*"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var err error
				for seed := uint64(0); err == nil && seed < 50; seed++ {
					r := newCrashRun(t, seed)
					r.sabotage = func(op simdisk.Op, name string) error {
						if matches, _ := path.Match(dropped.files, name); matches && op == dropped.op {
							return fs.SkipAll
						}
						return nil
					}
					err = r.run(3, 25)
				}
				assert.ErrorContains(t, err, "power loss")
			})
		})
	}
}

func TestPowerLossWhileAStoreIsMade(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	r, disk := newCrashRun(t, 1), simdisk.New()
	disk.SetHook(func(simdisk.Op, string) error {
		r.take(disk, false, "")
		return nil
	})
	device, err := r.open(disk)
	require.NoError(t, err)
	require.NoError(t, device.Close())
	for _, c := range r.crashes {
		device, err := r.open(c.disk)
		require.NoError(t, err)
		require.NoError(t, errors.Join(checkStructure(device), checkFreshID(device, 0), device.Close()))
	}
}
