package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/dustin/go-humanize"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func runHistory(ctx context.Context, s *session) error {
	for _, experiment := range []func(context.Context, unit) error{s.snapshotTimes, s.recordCosts, s.versionsAgainstDirect("at the command layer")} {
		if err := s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error { return experiment(ctx, device) }); err != nil {
			return err
		}
	}
	for i, experiment := range []func(u unit, dir string) error{
		func(u unit, _ string) error { return s.versionsAgainstDirect("over iSCSI")(ctx, u) },
		func(u unit, dir string) error { return s.snapshotSpace(ctx, u, dir) },
	} {
		dir := filepath.Join(s.scratch, fmt.Sprint("served-", i))
		err := withProgram(ctx, s.Program, dir, func(target served) error {
			return withSession(ctx, target.address, func(u unit) error { return experiment(u, dir) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// modeVolume is an object in direct or in version mode.
type modeVolume struct {
	volume
	id        wire.ID
	versioned byte
}

// recreate leaves the object empty, and the disk with nothing to do.
func (v modeVolume) recreate(ctx context.Context) error {
	_ = execute(ctx, v, command(request(wire.Remove, v.id), 0)) // if that fails for any reason but absence, so does the next
	create := request(wire.Create, v.id)
	create.Set = []wire.Attr{{ID: wire.UserVersioned, Value: []byte{v.versioned}}}
	return execute(ctx, v, command(create, 0), flushAll())
}

func (v modeVolume) refill(ctx context.Context) error {
	return errors.Join(v.recreate(ctx), v.fill(ctx), execute(ctx, v, flushAll()))
}

func flushAll() *scsi.Command {
	flush := request(wire.FlushOSD, 0)
	flush.Options = wire.FlushEverything
	return command(flush, 0)
}

func (s *session) versionsAgainstDirect(where string) func(context.Context, unit) error {
	return func(ctx context.Context, u unit) error {
		if err := execute(ctx, u, command(request(wire.CreatePartition, 0), 0)); err != nil {
			return err
		}
		var modes [2]modeVolume
		for i, name := range []string{"direct", "versioned"} {
			id := dataObject + wire.ID(i)
			modes[i] = modeVolume{volume: newVolume(name, u, s.scale(256<<20, 2<<20), atObject(wire.CDB{Object: id})), id: id, versioned: byte(i)}
		}
		whole, edits := modes[0].wholeWrite(), writes(smallIO, 1, s.scale(10_000, 50))
		after := fmt.Sprintf("after %s small writes", humanize.Comma(int64(edits.count)))
		for _, step := range []struct {
			load
			what   string
			target float64
			reset  func(modeVolume, context.Context) error
		}{
			{load: whole, what: "to an empty object", target: 0.8, reset: modeVolume.recreate},
			{load: whole, what: "over old data", target: 0.8, reset: modeVolume.refill},
			{load: edits, what: "over old data", reset: modeVolume.refill},
			{load: reads(smallIO, 1, s.scale(5000, 50)), what: after, target: 0.5},
			{load: reads(largeIO, 4, s.scale(512, 4)), what: after, target: 0.5},
		} {
			var cases [2]rival
			for i, v := range modes {
				cases[i] = v.rival(step.load)
				if step.reset != nil {
					cases[i].reset = func(ctx context.Context) error { return step.reset(v, ctx) }
				}
			}
			c := comparison{title: fmt.Sprintf("%v %s, %s", step.load, step.what, where), cases: cases[1].over(cases[0], step.target)}
			if err := s.compareAll(ctx, c); err != nil {
				return err
			}
		}
		return nil
	}
}

func snapshotCommand() *scsi.Command {
	return getting(request(wire.CreateSnapshot, 0), wire.PartitionObjects)
}

func (s *session) snapshotSpace(ctx context.Context, u unit, dir string) error {
	object, err := createVolume(ctx, u, s.scale(1<<30, 2<<20))
	if err != nil {
		return err
	}
	before, err := diskUsage(dir)
	write := request(wire.Write, dataObject)
	write.Address, write.Length, write.Data = 100, 1, []byte{1}
	if err := errors.Join(err, execute(ctx, u, snapshotCommand(), command(write, 0), flushAll())); err != nil {
		return err
	}
	after, err := diskUsage(dir)
	s.note("A snapshot of %s and then a write of one byte added %s to the folder. The target is under 8 MiB.",
		humanize.IBytes(uint64(object.length())), humanize.IBytes(uint64(max(0, after-before))))
	return err
}

func (s *session) snapshotTimes(ctx context.Context, u unit) error {
	d, snapshot := newDataset(s.scale(10_000, 100), 10), snapshotCommand()
	if err := errors.Join(d.load(ctx, u), execute(ctx, u, flushAll())); err != nil {
		return err
	}
	return s.compareAll(ctx, comparison{title: fmt.Sprintf("%s objects of 10 attributes", humanize.Comma(int64(d.count))), cases: []rival{{
		name: wire.CreateSnapshot.String(),
		run:  func(ctx context.Context) error { return execute(ctx, u, snapshot) },
		check: func(context.Context) error {
			return expect("the snapshot's count", gotten(snapshot), uint64(d.count+2))
		},
	}}})
}

// recordCosts has the same records in two forks: side by side in one, and spread over all keys in the other.
func (s *session) recordCosts(ctx context.Context, u unit) error {
	const dense, sparse, single, recordLen = 0, 1, 2, 64
	count := s.scale(1000, 10)
	records := func(room int, ops ...wire.RecordOp) *scsi.Command {
		r := request(wire.Records, dataObject)
		r.Records, r.Length = ops, uint64(room)
		return command(r, room)
	}
	write := func(fork, key uint64) *scsi.Command {
		return records(wire.RecordResultLen, wire.RecordOp{Code: wire.WriteRecords, Condition: wire.NextVersion, Fork: fork, First: key, Count: 1, Data: make([]byte, recordLen)})
	}
	setUp := []*scsi.Command{command(request(wire.CreatePartition, 0), 0), command(request(wire.Create, dataObject), 0)}
	for i := range uint64(count) {
		setUp = append(setUp, write(dense, i), write(sparse, math.MaxUint64/uint64(count)*i))
	}
	if err := execute(ctx, u, setUp...); err != nil {
		return err
	}
	repeating := func(name string, times int, cmd *scsi.Command, entries int) rival {
		return trialMaker(func(times int) trial {
			return trial{slices.Repeat([]*scsi.Command{cmd}, times), func(context.Context, unit) error {
				results, err := wire.ParseRecordResults(cmd.DataIn, 1)
				if err != nil {
					return err
				}
				return expect("the number of entries", len(results[0].Entries), entries)
			}}
		}).rival(name, u, times)
	}
	read := func(name string, times int, fork, keys uint64, entries int) rival {
		return repeating(name, times, records((entries+1)*(wire.RecordResultLen+recordLen), wire.RecordOp{Code: wire.ReadRecords, Fork: fork, Count: keys}), entries)
	}
	return s.compareAll(ctx,
		comparison{title: "One record of 64 bytes", cases: []rival{repeating("write, AUTO", 10*count, write(single, 0), 0), read("read", 10*count, single, 1, 1)}},
		comparison{title: fmt.Sprintf("Reading %d records", count), cases: read("among 2⁶⁴ keys", 50, sparse, 0, count).over(read("side by side", 50, dense, uint64(count), count), 0)})
}
