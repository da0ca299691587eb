package osdcmd_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/model"
	"osdtarget/internal/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

var crashSeeds = flag.Uint64("crash.seeds", 6, "how many random command sequences TestCrashes runs")

// crash is a disk as a crash would have left it.
type crash struct {
	disk         *simdisk.Disk
	isKill       bool
	acknowledged int // the last step that had returned
	where        string
}

// crashRun sends random commands to a device, and takes crashes of its disk as they run.
type crashRun struct {
	cacheDir string
	rng      *rand.Rand
	// sabotage, if set, runs as the disk's hook too.
	sabotage simdisk.Hook

	device  *osdcmd.Device
	model   *model.Model // only to generate commands that fit
	history history
	chosen  wire.ID // the highest object ID that the device has told of
	judged  int

	mu           sync.Mutex // the device's own goroutine syncs too
	diskRNG      *rand.Rand
	crashes      []crash
	acknowledged int
}

func newCrashRun(t testing.TB, seed uint64) *crashRun {
	return &crashRun{cacheDir: t.TempDir(), rng: rand.New(rand.NewPCG(seed, 0)), diskRNG: rand.New(rand.NewPCG(seed, 1))}
}

func (r *crashRun) take(disk *simdisk.Disk, isKill bool, where string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := crash{isKill: isKill, acknowledged: r.acknowledged, where: where}
	if c.disk = disk.Kill(); !isKill {
		c.disk = c.disk.PowerLoss(r.diskRNG)
	}
	r.crashes = append(r.crashes, c)
}

func (r *crashRun) oneIn(n int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.diskRNG.IntN(n) == 0
}

// watch takes a power loss before every sync, and a kill before some writes.
func (r *crashRun) watch(disk *simdisk.Disk) {
	disk.SetHook(func(op simdisk.Op, name string) error {
		switch where := fmt.Sprintf("before %s %s", op, name); op {
		case simdisk.Sync, simdisk.SyncDir, simdisk.SyncAll:
			r.take(disk, false, where)
		case simdisk.Write, simdisk.Create, simdisk.Remove:
			if r.oneIn(10) {
				r.take(disk, true, where)
			}
		}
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
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history, r.acknowledged, r.crashes = history{{after: first}}, 0, nil
	return err
}

// step runs one random command and records the state after it. It returns the command's sense, if any.
func (r *crashRun) step() (*wire.Error, error) {
	cmd := r.model.Generate(r.rng)
	cmd.Options &^= wire.Immediate // its two transactions would be a state that no dump sees
	for i := range cmd.Scatter {
		cmd.Scatter[i].Offset += 200 * uint64(i) // so would the bytes that a later range overwrites
	}
	cmd.FUA = r.rng.IntN(8) == 0
	reply, err := execute(r.device, cmd.Request, make([]byte, cmd.InLen))
	sense, _ := errors.AsType[*wire.Error](err)
	r.mu.Lock()
	r.acknowledged++
	r.mu.Unlock()
	after, err := takeDump(r.device)
	if err != nil {
		return nil, err
	}
	choices := model.Choices{BatchIDs: model.BatchIDs(cmd, reply)}
	for i, id := range choices.BatchIDs {
		if op := cmd.Batch[i]; op.Code == wire.BatchCreate && op.Condition == wire.OrRefuse && op.Object == 0 {
			r.chosen = max(r.chosen, id)
		}
	}
	for object := range after.facts {
		_, existed := r.history[len(r.history)-1].after.facts[object]
		switch {
		case existed, cmd.Action == wire.RefreshSnapshot, cmd.Action == wire.Batch:
		case object[1] == 0 && object[0] != cmd.Partition && object[0] != cmd.Object:
			choices.ID = object[0]
		case object[0] == cmd.Partition && cmd.Object == 0:
			choices.ID, r.chosen = max(choices.ID, object[1]), max(r.chosen, object[1])
		}
	}
	good := sense == nil || sense.Key == scsi.RecoveredError
	if r.history = append(r.history, step{cmd, good, after}); good {
		r.model.Apply(cmd, choices)
	}
	return sense, nil
}

// judgeCrashes opens each disk that has been taken so far.
func (r *crashRun) judgeCrashes(chosen wire.ID) error {
	r.mu.Lock()
	crashes := r.crashes
	r.crashes = nil
	r.mu.Unlock()
	for len(crashes) > 0 {
		c := crashes[0]
		during, err := r.judge(c, chosen)
		if err != nil {
			var steps strings.Builder
			for i := max(1, c.acknowledged-12); i < len(r.history); i++ {
				fmt.Fprintf(&steps, "\n%d (good %t, FUA %t): %.300v", i, r.history[i].good, r.history[i].FUA, r.history[i].Command)
			}
			return fmt.Errorf("crash (kill: %t) %s, after step %d: %w%s", c.isKill, c.where, c.acknowledged, err, &steps)
		}
		crashes = append(crashes[1:], during...)
		r.judged++
	}
	return nil
}

// judge recovers one disk. Now and then it returns crashes of that recovery, to be judged in turn.
func (r *crashRun) judge(c crash, chosen wire.ID) (during []crash, err error) {
	var mu sync.Mutex
	recovering, rng := r.rng.IntN(40) == 0 && !strings.Contains(c.where, "in recovery"), rand.New(rand.NewPCG(r.rng.Uint64(), 0))
	c.disk.SetHook(func(op simdisk.Op, name string) error {
		mu.Lock()
		defer mu.Unlock()
		if recovering && strings.HasPrefix(string(op), "sync") {
			during = append(during, crash{c.disk.PowerLoss(rng), false, c.acknowledged, c.where + ", then in recovery before " + string(op) + " " + name})
		}
		return nil
	})
	device, err := r.open(c.disk)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	mu.Lock()
	recovering = false
	mu.Unlock()
	found, err := takeDump(device)
	if err != nil {
		return nil, err
	}
	judge := r.history.judgePowerLoss
	if c.isKill {
		judge = r.history.judgeKill
	}
	return during, errors.Join(judge(found, c.acknowledged), checkStructure(device), checkFreshID(device, chosen))
}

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

// run goes through a few lives of one store, each ended by a clean stop or a kill.
func (r *crashRun) run(lives, steps int) (err error) {
	disk := simdisk.New()
	defer func() {
		if disk.SetHook(nil); r.device != nil {
			err = errors.Join(err, r.device.Close())
		}
	}()
	if err := r.begin(disk); err != nil {
		return err
	}
	for range lives {
		r.watch(disk)
		for range steps {
			chosen := r.chosen
			if _, err := r.step(); err != nil {
				return err
			}
			if err := r.judgeCrashes(chosen); err != nil {
				return err
			}
			if r.oneIn(3) {
				r.take(disk, false, "between commands")
			}
		}
		if r.oneIn(2) {
			old := disk
			old.SetHook(nil)
			disk = old.Kill()
			r.watch(disk)
		}
		if err := r.device.Close(); err != nil {
			return err
		}
		if r.device, err = r.open(disk); err != nil {
			return err
		}
		if err := errors.Join(r.judgeCrashes(r.chosen), r.restartHistory()); err != nil {
			return err
		}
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
			r := newCrashRun(t, seed)
			require.NoError(t, r.run(3, 40))
			assert.Greater(t, r.judged, 50)
			judged += r.judged
		})
	}
	t.Logf("%d crashes", judged)
}

func TestCrashesShowAMissingSync(t *testing.T) {
	if testing.Short() {
		t.Skip("repeats TestCrashes until it fails")
	}
	for name, dropped := range map[string]func(simdisk.Op, string) bool{
		"data":           func(op simdisk.Op, name string) bool { return op == simdisk.Sync && strings.HasPrefix(name, "data/") },
		"folder entries": func(op simdisk.Op, name string) bool { return op == simdisk.SyncDir && strings.HasPrefix(name, "data") },
		"log":            func(op simdisk.Op, name string) bool { return op == simdisk.Sync && name == "attrs.db-wal" },
		"journal":        func(op simdisk.Op, name string) bool { return op == simdisk.Sync && name == "attrs.journal" },
		"database":       func(op simdisk.Op, name string) bool { return op == simdisk.Sync && name == "attrs.db" },
	} {
		var err error
		for seed := uint64(0); err == nil && seed < 50; seed++ {
			r := newCrashRun(t, seed)
			r.sabotage = func(op simdisk.Op, name string) error {
				if dropped(op, name) {
					return fs.SkipAll
				}
				return nil
			}
			err = r.run(3, 40)
		}
		assert.ErrorContains(t, err, "crash (kill: false)", "no sync of the %s", name)
	}
}

func TestPowerLossWhileAStoreIsMade(t *testing.T) {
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
