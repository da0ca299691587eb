package osdcmd_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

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
		return l.record(cmd, reply, err)
	}
	expected, expectedErr := execute(l.crashRun.device, cmd.Request, make([]byte, cmd.InLen))
	if !bytes.Equal(reply, expected) || fmt.Sprint(err) != fmt.Sprint(expectedErr) {
		return fmt.Errorf("%w: %v gave %.200x and %v, and on the twin %.200x and %v", errSilentLoss, cmd, reply, fmt.Sprint(err), expected, fmt.Sprint(expectedErr))
	}
	return l.record(cmd, reply, err)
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
	for _, op := range cmd.Batch {
		objects = append(objects, address{cmd.Partition, op.Object})
	}
	return slices.ContainsFunc(objects, l.trial.mayFail)
}
