package osdcmd_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Within these times the device promises to sync the journal's mark, and everything.
const markTime, settleTime = time.Second, 30 * time.Second

// crash is a disk as a crash would have left it.
type crash struct {
	progress
	disk   *simdisk.Disk
	isKill bool
	where  string
}

// progress is how far a run has got.
type progress struct {
	// acknowledged is the last step that has returned, and marked the last that had at a sync of the mark.
	acknowledged, marked int
	// chosen is the highest object ID that the device has told of.
	chosen wire.ID
	// past has the disk at earlier moments, and checkpointed at the last checkpoint.
	past         []*simdisk.Disk
	checkpointed *simdisk.Disk
}

func (c crash) String() string {
	kind := "power loss"
	if c.isKill {
		kind = "kill"
	}
	return fmt.Sprintf("%s %s, after step %d", kind, c.where, c.acknowledged)
}

// crashRun sends random commands to a device, and takes crashes of its disk as they run.
type crashRun struct {
	cacheDir string
	rng      *rand.Rand
	// judge gets each crash. It must leave the disk as it is.
	judge func(crash) error
	// sabotage, if set, runs as the disk's hook too.
	sabotage simdisk.Hook

	device  *osdcmd.Device
	model   *model.Model // only to generate commands that fit
	history history
	judged  int

	mu sync.Mutex // the device's own goroutines sync too
	progress
	diskRNG *rand.Rand
	crashes []crash
	// isPaused is set while no command runs. A data file that is made then is one of the compactions.
	isPaused    bool
	compactions int
}

func newCrashRun(t testing.TB, seed uint64) *crashRun {
	r := &crashRun{cacheDir: t.TempDir(), rng: rand.New(rand.NewPCG(seed, 0)), diskRNG: rand.New(rand.NewPCG(seed, 1))}
	r.judge = r.judgeRecovery
	return r
}

func (r *crashRun) locked(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

func (r *crashRun) take(disk *simdisk.Disk, isKill bool, where string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := crash{progress: r.progress, disk: disk.Kill(), isKill: isKill, where: where}
	r.past = append(r.past, c.disk)
	if !isKill {
		c.disk = c.disk.PowerLoss(r.diskRNG)
	}
	r.crashes = append(r.crashes, c)
}

func (r *crashRun) oneIn(n int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.diskRNG.IntN(n) == 0
}

func isSync(op simdisk.Op) bool { return strings.HasPrefix(string(op), "sync") }

func isData(name string) bool { return strings.HasPrefix(name, "data/") }

// watch takes a power loss before every sync, and a kill before some other calls.
func (r *crashRun) watch(disk *simdisk.Disk) {
	disk.SetHook(func(op simdisk.Op, name string) error {
		if op != simdisk.Read && (isSync(op) || r.oneIn(10)) {
			r.take(disk, !isSync(op), fmt.Sprintf("before %s %s", op, name))
		}
		r.locked(func() {
			switch {
			case op == simdisk.Sync && name == sqlite.MarkName:
				r.marked = r.acknowledged
			case op == simdisk.Sync && name == sqlite.LogName:
				r.checkpointed = disk.Kill()
			case op == simdisk.Create && isData(name) && r.isPaused:
				r.compactions++
			}
		})
		if r.sabotage != nil {
			return r.sabotage(op, name)
		}
		return nil
	})
}

func (r *crashRun) open(disk *simdisk.Disk) (*osdcmd.Device, error) {
	return osdcmd.OpenFS(disk, r.cacheDir, osdcmd.Options{})
}

// begin formats a new device and starts the history.
func (r *crashRun) begin(disk *simdisk.Disk) (err error) {
	if r.device, err = r.open(disk); err != nil {
		return err
	}
	checker, err := model.NewChecker(context.Background(), scsi.NewTarget(r.device, nil).Connect(scsi.Initiator{}))
	if err != nil {
		return err
	}
	r.model = checker.Model
	if _, err := execute(r.device, on(wire.FlushOSD, 0), nil); err != nil {
		return err
	}
	return r.restartHistory()
}

func (r *crashRun) restartHistory() error {
	first, err := takeDump(r.device)
	r.locked(func() { r.history, r.acknowledged, r.marked, r.crashes = history{{after: first}}, 0, 0, nil })
	return err
}

func (r *crashRun) state() *dump { return r.history[len(r.history)-1].after }

// step runs one command and records the state after it. It returns the command's sense, if any.
func (r *crashRun) step(cmd model.Command) (*wire.Error, error) {
	reply, err := execute(r.device, cmd.Request, make([]byte, cmd.InLen))
	sense, _ := errors.AsType[*wire.Error](err)
	return sense, r.record(cmd, reply, err)
}

// record adds a command that has returned to the history.
func (r *crashRun) record(cmd model.Command, reply []byte, outcome error) error {
	sense, _ := errors.AsType[*wire.Error](outcome)
	good := sense == nil || sense.Key == scsi.RecoveredError
	r.locked(func() { r.acknowledged++ })
	after, err := takeDump(r.device)
	if err != nil {
		return err
	}
	choices := r.choicesOf(cmd, reply, after)
	r.history = append(r.history, step{Command: cmd, good: good, after: after})
	if good {
		r.model.Apply(cmd, choices)
	}
	return nil
}

// choicesOf finds the IDs that the device has chosen for a command.
func (r *crashRun) choicesOf(cmd model.Command, reply []byte, after *dump) model.Choices {
	r.mu.Lock()
	defer r.mu.Unlock()
	choices := model.Choices{BatchIDs: model.BatchIDs(cmd, reply)}
	for i, id := range choices.BatchIDs {
		if op := cmd.Batch[i]; op.Code == wire.BatchCreate && op.Condition == wire.OrRefuse && op.Object == 0 {
			r.chosen = max(r.chosen, id)
		}
	}
	for _, object := range after.objects() {
		switch {
		case r.state().has(object), cmd.Action == wire.RefreshSnapshot, cmd.Action == wire.Batch:
		case object[1] == 0 && object[0] != cmd.Partition && object[0] != cmd.Object:
			choices.ID = object[0]
		case object[0] == cmd.Partition && cmd.Object == 0:
			choices.ID, r.chosen = object[1], max(r.chosen, object[1])
		}
	}
	return choices
}

// recordSettling adds a step that has made everything durable.
func (r *crashRun) recordSettling() {
	r.history = append(r.history, step{settles: true, after: r.state()})
	r.locked(func() { r.acknowledged++; r.marked = r.acknowledged })
}

// pause lets the device free space, compact packs or make a checkpoint. It needs the clock of [synctest].
func (r *crashRun) pause() {
	length := pick(r.rng, markTime/10, 2*markTime, 2*markTime, settleTime)
	r.locked(func() { r.isPaused = true })
	time.Sleep(length)
	synctest.Wait()
	r.locked(func() { r.isPaused = false })
	if length >= settleTime {
		r.recordSettling()
	} else if length >= markTime {
		r.locked(func() { r.marked = r.acknowledged })
	}
}

func (r *crashRun) termsOf(c crash) terms {
	if c.isKill {
		return r.history.afterKill(c.acknowledged)
	}
	return r.history.afterPowerLoss(c.acknowledged)
}

// judgeCrashes judges each disk that has been taken so far.
func (r *crashRun) judgeCrashes() error {
	var crashes []crash
	r.locked(func() { crashes, r.crashes = r.crashes, nil })
	for _, c := range crashes {
		if err := r.judge(c); err != nil {
			return fmt.Errorf("%v: %w%s", c, err, r.stepsUpTo(c.acknowledged+1))
		}
	}
	return nil
}

func (r *crashRun) stepsUpTo(last int) string {
	var text strings.Builder
	for i := max(1, last-12); i <= min(last, len(r.history)-1); i++ {
		s := r.history[i]
		fmt.Fprintf(&text, "\n%d (good %t, FUA %t, settles %t): %.300v", i, s.good, s.FUA, s.settles, s.Command)
	}
	return text.String()
}

// run goes through a few lives of one store, each ended by a clean stop or a kill. It needs the clock of [synctest].
func (r *crashRun) run(lives, steps int) (err error) {
	disk := simdisk.New()
	defer func() {
		if disk.SetHook(nil); r.device != nil {
			err = errors.Join(err, r.device.Close())
		}
	}()
	r.watch(disk)
	err = r.begin(disk)
	for life := 0; life < lives && err == nil; life++ {
		if err := r.work(disk, steps); err != nil {
			return err
		}
		if disk, err = r.restart(disk); err == nil {
			err = errors.Join(r.judgeCrashes(), r.restartHistory())
		}
	}
	return err
}

func (r *crashRun) work(disk *simdisk.Disk, steps int) error {
	for range steps {
		if _, err := r.step(r.command()); err != nil {
			return err
		}
		if r.rng.IntN(10) == 0 {
			r.pause()
		}
		if r.rng.IntN(2) == 0 {
			r.take(disk, r.rng.IntN(2) == 0, "between commands")
		}
	}
	return nil
}

// restart stops or kills the device, and opens it again on the disk that it returns.
func (r *crashRun) restart(disk *simdisk.Disk) (_ *simdisk.Disk, err error) {
	isKill := r.rng.IntN(2) == 0
	if isKill {
		disk.SetHook(nil)
		disk = disk.Kill()
		r.watch(disk)
	}
	if err, r.device = r.device.Close(), nil; err != nil {
		return disk, err
	}
	if !isKill {
		r.recordSettling()
		r.take(disk, true, whenStopped)
		r.take(disk, false, whenStopped)
	}
	r.device, err = r.open(disk)
	return disk, err
}

const whenStopped = "after a clean stop"
