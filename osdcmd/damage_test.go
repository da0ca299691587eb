package osdcmd_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

var damageSeeds = flag.Uint64("damage.seeds", 4, "how many random command sequences TestDamage and TestLiveDamage run")

// tally counts outcomes for each kind of file.
type tally map[string]map[outcome]int

const allFiles = "all"

func (t tally) add(h harm, result outcome) {
	for _, kind := range []string{allFiles, h.kind()} {
		if t[kind] == nil {
			t[kind] = map[outcome]int{}
		}
		t[kind][result]++
	}
}

// damageRun is a crashRun that damages stores.
type damageRun struct {
	*crashRun
	foreign *simdisk.Disk
	tally   tally
}

// eachDamageRun calls run once for each seed, on the clock of [synctest], and logs the outcomes.
func eachDamageRun(t *testing.T, run func(damageRun) error) {
	if testing.Short() {
		t.Skip("opens hundreds of damaged stores")
	}
	counts, compactions, finished := tally{}, 0, uint64(0)
	for seed := range *damageSeeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				other, foreign := newCrashRun(t, ^seed), simdisk.New()
				require.NoError(t, other.begin(foreign))
				require.NoError(t, other.work(foreign, 20))
				r := damageRun{crashRun: newCrashRun(t, seed), foreign: foreign.Kill(), tally: counts}
				require.NoError(t, other.device.Close())
				require.NoError(t, run(r))
				compactions += r.compactions
				finished++
			})
		})
	}
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%s: %v", kind, counts[kind])
	}
	t.Logf("%d compactions", compactions)
	if finished == *damageSeeds {
		assert.NotZero(t, compactions)
		for _, result := range []outcome{refusedToOpen, openedWhole, gaveErrors} {
			assert.NotZero(t, counts[allFiles][result], "no store %s", result)
		}
	}
}

// TestDamage damages one file of a store that has crashed or stopped. docs/durability.md gives the command for a long run.
func TestDamage(t *testing.T) {
	eachDamageRun(t, func(r damageRun) error {
		r.judge = r.judgeDamaged
		return r.run(3, 40)
	})
}

// judgeDamaged damages several copies of some of the crashes.
func (r damageRun) judgeDamaged(c crash) error {
	copies := 5
	if c.where == whenStopped {
		copies = 10
	} else if r.rng.IntN(6) > 0 {
		return nil
	}
	mayRemove, err := r.removalsFrom(c.disk)
	if err != nil {
		return err
	}
	for range copies {
		t := &trial{crashRun: r.crashRun, crash: c, mayRemove: mayRemove}
		t.crash.disk = c.disk.Kill()
		t.harm = vandal{progress: c.progress, rng: r.rng, disk: t.crash.disk, foreign: r.foreign}.strike()
		if err := r.count(t); err != nil {
			return err
		}
	}
	return nil
}

func (r damageRun) count(t *trial) error {
	result, err := t.judge()
	if err != nil {
		return fmt.Errorf("%v: %w", t.harm, err)
	}
	r.tally.add(t.harm, result)
	return nil
}

// removalsFrom lists the data files that a sound store removes when it is opened and closed.
func (r damageRun) removalsFrom(sound *simdisk.Disk) ([]string, error) {
	after := sound.Kill()
	device, err := r.open(after)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errFalseAlarm, err)
	}
	err = device.Close()
	return removedData(sound, after), err
}
