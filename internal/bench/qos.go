package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"sync/atomic"
	"time"

	"osdtarget/internal/schedule/qos"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const mostWriters = 8

// tenant is a session that works in a locker of its own, and counts its commands.
type tenant struct {
	unit
	locker wire.ID
	done   atomic.Int64
	data   volume
}

func (t *tenant) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	binary.BigEndian.PutUint64(cmd.CDB[wire.FieldPartition:], uint64(t.locker))
	defer t.done.Add(1)
	return t.unit.Execute(ctx, cmd)
}

func (t *tenant) reserve(ctx context.Context, share int) error {
	reserve := request(wire.SetAttributes, 0)
	reserve.Set = []wire.Attr{{ID: wire.PartitionShare, Value: []byte{byte(share)}}}
	return execute(ctx, t, command(reserve, 0))
}

func runQoS(ctx context.Context, s *session) error {
	length := s.scale(32<<20, largeIO)
	s.note("The target is a process of its own. The reader and each writer have a session, a locker and %d MiB in the page cache. Nothing is synced.", length>>20)
	if s.wants(partSpindle) {
		if err := s.withTenants(ctx, partSpindle, length, s.interference, "--emulate-disk", spindle); err != nil {
			return err
		}
	}
	if !s.wants(partCache) {
		return nil
	}
	if err := s.withTenants(ctx, partCache, length, s.readerAgainstWriters); err != nil {
		return err
	}
	return s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error { return s.idleScheduler(ctx, device, length) })
}

// withTenants lends use a reader and the writers, each with this many bytes on a target that is served with these flags.
func (s *session) withTenants(ctx context.Context, part Part, length int, use func(context.Context, []*tenant) error, flags ...string) error {
	return withProgram(ctx, s.Program, filepath.Join(s.scratch, string(part)), func(target served) (err error) {
		var tenants []*tenant
		for i := range wire.ID(1 + mostWriters) {
			session, dialErr := dial(ctx, target.address)
			if dialErr != nil {
				return dialErr
			}
			defer func() { err = errors.Join(err, session.Close()) }()
			t := &tenant{unit: session, locker: partitionID + i}
			if t.data, err = createVolume(ctx, t, length); err != nil {
				return err
			}
			tenants = append(tenants, t)
		}
		return use(ctx, tenants)
	}, flags...)
}

// cycles returns how long to watch for this many cycles of the scheduler.
func (s *session) cycles(count int) time.Duration {
	return qos.Cycle * time.Duration(s.scale(10*count, 1)) / 10
}

// readerAgainstWriters shows what a reservation does for the first tenant, the reader.
func (s *session) readerAgainstWriters(ctx context.Context, tenants []*tenant) error {
	type trial struct{ writers, share int }
	name := func(t trial) string { return fmt.Sprintf("writers: %d, reserved: %d%%", t.writers, t.share) }
	var trials []trial
	var readerCases, totalCases []rival
	for _, writers := range []int{0, 1, 2, 4, mostWriters} {
		free, reserved := trial{writers, 0}, trial{writers, 50}
		trials = append(trials, free, reserved)
		readerCases = append(readerCases, rival{name: name(free), baseline: name(trial{})}, rival{name: name(reserved), baseline: name(trial{})})
		totalCases = append(totalCases, rival{name: name(reserved)}.over(rival{name: name(free)}, 0.9)...)
	}
	readerCases[0].baseline, readerCases[len(trials)-1].target = "", 0.45

	reader := Table{Title: "The reader: 1 MiB requests at depth 4, against checkpoint writers that do the same", Rows: make([]Row, len(trials))}
	total := Table{Title: "The reader and the writers together", Rows: make([]Row, len(trials))}
	for range max(1, s.Repeat) {
		for i, t := range trials {
			if err := tenants[0].reserve(ctx, t.share); err != nil {
				return err
			}
			reads, all, took, err := contend(ctx, tenants[:1+t.writers], s.cycles(3))
			if err != nil {
				return fmt.Errorf("%s: %w", name(t), err)
			}
			for row, count := range map[*Row]int64{&reader.Rows[i]: reads, &total.Rows[i]: all} {
				row.addSample(took.Seconds() / float64(count))
				row.Case, row.Count, row.Bytes = name(t), int(count), largeIO
			}
		}
	}
	return errors.Join(s.publish(reader, readerCases), s.publish(total, totalCases))
}

// contend keeps all the tenants busy. After a warm-up it counts the commands that
// end in a window, which grows if need be until the reader and the writers have one each. Then it reads back what was written.
func contend(ctx context.Context, tenants []*tenant, window time.Duration) (reads, all int64, took time.Duration, err error) {
	counts := func() (reads, all int64) {
		reads = tenants[0].done.Load()
		for _, t := range tenants[1:] {
			all += t.done.Load()
		}
		return reads, reads + all
	}
	var isOver atomic.Bool
	err = together(ctx, len(tenants)+1, func(ctx context.Context, i int) error {
		if i < len(tenants) {
			return tenants[i].data.run(ctx, load{writes: i > 0, size: largeIO, depth: 4, count: math.MaxInt, isOver: &isOver})
		}
		defer isOver.Store(true)
		err := pause(ctx, window/3)
		readsBefore, allBefore := counts()
		lacksSome := func() bool { return reads == 0 || len(tenants) > 1 && all == reads }
		for started := time.Now(); lacksSome() && err == nil; took = time.Since(started) {
			err = pause(ctx, window)
			reads, all = counts()
			reads, all = reads-readsBefore, all-allBefore
		}
		return err
	})
	for _, writer := range tenants[1:] {
		if err == nil {
			err = writer.data.readBack(ctx)
		}
	}
	return reads, all, took, err
}

// idleScheduler times what the scheduler adds to each command when nothing is reserved.
// It cannot be turned off, so it runs by itself against the cheapest command.
func (s *session) idleScheduler(ctx context.Context, device *osdcmd.Device, length int) error {
	object, err := createVolume(ctx, device, length)
	if err != nil {
		return err
	}
	read := object.rival(reads(smallIO, 1, s.scale(200_000, 100)))
	read.name = "a 4 KiB READ at the command layer"
	turns := s.scale(20_000_000, 10_000)
	alone := rival{name: "the scheduler's part of it", count: turns, run: func(ctx context.Context) error {
		var scheduler qos.Scheduler
		none := map[qos.Class]qos.Reservation{}
		for range turns {
			turn, err := scheduler.Wait(ctx, none, qos.Class(partitionID))
			if err != nil {
				return err
			}
			turn.End()
		}
		return nil
	}}
	table, err := s.compare(ctx, comparison{title: "The scheduler with no reservation", cases: alone.over(read, lessTime(98))})
	if err == nil {
		s.note("With no reservation the scheduler takes %.2f%% of the time of a 4 KiB READ. The target is under 2%%.", 100/table.Rows[1].Speedup)
	}
	return err
}
