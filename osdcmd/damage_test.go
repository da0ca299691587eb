package osdcmd_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/model"
	"osdtarget/internal/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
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

// TestLiveDamage damages one file under a running device, which then gets the same commands as a sound twin.
func TestLiveDamage(t *testing.T) {
	eachDamageRun(t, func(r damageRun) (err error) {
		disk := simdisk.New()
		if err := r.begin(disk); err != nil {
			return err
		}
		err = r.work(disk, 20)
		for life := 0; life < 10 && err == nil; life++ {
			err = r.liveOneLife(disk)
		}
		return errors.Join(err, r.device.Close())
	})
}

// liveOneLife restarts the run's device on its disk, and starts one to be damaged on a copy.
func (r damageRun) liveOneLife(sound *simdisk.Disk) (err error) {
	if err := r.device.Close(); err != nil {
		return err
	}
	live := &liveStore{damageRun: r, disk: sound.Kill(), trial: &trial{crashRun: r.crashRun}}
	r.watch(live.disk)
	if r.device, err = r.open(sound); err != nil {
		return err
	}
	if live.device, err = r.open(live.disk); err != nil {
		return err
	}
	if err = errors.Join(r.restartHistory(), live.run()); err != nil {
		return fmt.Errorf("live, %v: %w%s", live.trial.harm, err, r.stepsUpTo(len(r.history)))
	}
	return nil
}

// liveStore is the one of two devices that gets the damage.
type liveStore struct {
	damageRun
	device *osdcmd.Device
	disk   *simdisk.Disk
	trial  *trial
}

func (l *liveStore) run() error {
	t := l.trial
	err := l.work(6)
	if err == nil {
		err = errors.Join(l.strike(), l.work(8))
	}
	if err == nil {
		t.crash = crash{progress: l.progress, disk: l.disk, isKill: true}
		t.recovered = l.disk
		_, err = t.judgeContent(l.device)
	}
	t.crash.disk = l.disk.Kill()
	if err := errors.Join(err, t.close(l.device)); err != nil {
		return err
	}
	// The device has shown, by now, which files are garbage.
	t.mayRemove = removedData(t.crash.disk, l.disk)
	if l.rng.IntN(2) == 0 {
		t.crash.disk = l.disk
	}
	return l.count(t)
}

func (l *liveStore) strike() error {
	synctest.Wait()
	before := l.disk.Kill()
	h := vandal{progress: l.progress, rng: l.rng, disk: l.disk, foreign: l.foreign}.strike()
	l.trial.harm = h
	if !isData(h.file) {
		return nil
	}
	victims, err := victimsOf(h, before)
	// A snapshot or clone of a victim has its ID.
	l.trial.mayFail = func(object address) bool {
		return slices.ContainsFunc(victims, func(victim address) bool { return victim[1] == object[1] })
	}
	return err
}

func (l *liveStore) work(steps int) error {
	for range steps {
		if err := l.step(l.command()); err != nil {
			return err
		}
		if l.rng.IntN(6) == 0 {
			l.pause()
		}
	}
	return nil
}

// step requires the twin's answer or MEDIUM ERROR. After that nothing must have changed, so the twin is spared the command.
func (l *liveStore) step(cmd model.Command) error {
	reply, err := execute(l.device, cmd.Request, make([]byte, cmd.InLen))
	if isMediumError(err) {
		if !l.mayFail(cmd) {
			return fmt.Errorf("damage to other objects fails %v: %w", cmd, err)
		}
		return l.record(cmd, false)
	}
	expected, expectedErr := execute(l.crashRun.device, cmd.Request, make([]byte, cmd.InLen))
	if !bytes.Equal(reply, expected) || fmt.Sprint(err) != fmt.Sprint(expectedErr) {
		return fmt.Errorf("%w: %v gave %.200x and %v, and on the twin %.200x and %v", errSilentLoss, cmd, reply, fmt.Sprint(err), expected, fmt.Sprint(expectedErr))
	}
	sense, _ := errors.AsType[*wire.Error](err)
	return l.record(cmd, sense == nil || sense.Key == scsi.RecoveredError)
}

func (l *liveStore) mayFail(cmd model.Command) bool {
	if l.trial.mayFail == nil || cmd.Action == wire.ObjectStructureCheck {
		return l.trial.harm.file != ""
	}
	objects := []address{{cmd.Partition, cmd.Object}}
	for _, source := range cmd.Sources {
		objects = append(objects, address{source.Partition, source.Object})
	}
	for _, op := range cmd.Records {
		objects = append(objects, address{cmd.Partition, op.Object})
	}
	return slices.ContainsFunc(objects, l.trial.mayFail)
}
