package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	// allowedStall is how long a command may take while another partition has a long one.
	allowedStall = 50 * time.Millisecond
	// bystanderPause comes before each command of a bystander, so that a target with nothing else to do looks idle.
	bystanderPause = 3 * time.Millisecond

	snapshotID, bystanderID = partitionID + 1, partitionID + 2
)

// bystander is a client in a small partition of its own, which times each of its commands.
type bystander struct {
	session unit
	data    volume
	slowest time.Duration
}

func newBystander(ctx context.Context, session unit) (*bystander, error) {
	b := &bystander{session: &tenant{unit: session, locker: bystanderID}}
	data, err := createVolume(ctx, b.session, largeIO)
	data.unit = b
	b.data = data
	return b, err
}

func (b *bystander) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	time.Sleep(bystanderPause)
	started := time.Now()
	result := b.session.Execute(ctx, cmd)
	b.slowest = max(b.slowest, time.Since(started))
	return result
}

// round sends a command of each usual kind, and checks the answers.
func (b *bystander) round(ctx context.Context) error {
	n, set, get := rand.Int(), request(wire.SetAttributes, dataObject), getting(request(wire.GetAttributes, dataObject), attrID(0))
	set.Set = []wire.Attr{{ID: attrID(0), Value: value(n)}}
	if err := execute(ctx, b, command(set, 0), get, command(request(wire.Create, 0), 0)); err != nil {
		return err
	}
	return errors.Join(expect("an attribute", gotten(get), uint64(n)), b.data.run(ctx, writes(smallIO, 1, 1)), b.data.run(ctx, reads(smallIO, 1, 1)))
}

// slowestDuring returns the time of the bystander's slowest command while work runs.
func (b *bystander) slowestDuring(ctx context.Context, work func(context.Context) error) (time.Duration, error) {
	b.slowest = 0
	var isOver atomic.Bool
	err := together(ctx, 2, func(ctx context.Context, client int) error {
		if client == 0 {
			defer isOver.Store(true)
			return work(ctx)
		}
		for {
			if err := b.round(ctx); err != nil || isOver.Load() {
				return err
			}
		}
	})
	return b.slowest, err
}

// stallBench is a target that serves a large partition to owner, and a small one to a bystander.
type stallBench struct {
	*session
	target    served
	large     *sized
	owner     unit
	bystander *bystander
}

// stalls serves a store, and runs the long commands on it. It ends with the objects removed.
func (s *session) stalls(ctx context.Context, z *sized) error {
	s.note("For the long commands the target is a process of its own. A client in another partition sends SET ATTRIBUTES, GET ATTRIBUTES, "+
		"CREATE, WRITE and READ, %v apart and unsynced, until the command and the target's background work have ended.", bystanderPause)
	return withProgram(ctx, s.Program, z.dir, func(target served) error {
		return withSession(ctx, target.address, func(owner unit) error {
			return withSession(ctx, target.address, func(other unit) error {
				bystander, err := newBystander(ctx, other)
				if err != nil {
					return err
				}
				return stallBench{session: s, target: target, large: z, owner: owner, bystander: bystander}.run(ctx)
			})
		})
	})
}

func (b stallBench) run(ctx context.Context) error {
	z, many := b.large, b.scale(10_000, 10)
	before := z.sets(many)
	for _, t := range []trial{z.gets(many), before, z.lists(z.count, 1)(1), z.queries(everyObject, z.count*95/100, z.count*95/100)(1)} {
		if err := t.run(ctx, b.owner); err != nil {
			return err
		}
	}
	if err := b.noteAtRest(ctx); err != nil {
		return err
	}
	snapshot, members := getting(request(wire.CreateSnapshot, snapshotID), wire.PartitionObjects), z.memberSets(1)
	remove := request(wire.RemovePartition, 0)
	remove.Options = wire.RemoveNonEmpty
	inSnapshot := &tenant{unit: b.owner, locker: snapshotID}
	for _, step := range []longCommand{
		{action: wire.CreateSnapshot, to: b.owner, cmd: snapshot, check: func() error { return before.check(ctx, inSnapshot) }},
		{action: wire.SetMemberAttributes, to: b.owner, cmd: members.commands[0], check: func() error { return members.check(ctx, b.owner) }},
		{action: wire.RestorePartition, to: inSnapshot, cmd: command(request(wire.RestorePartition, 0), 0), check: func() error { return before.check(ctx, b.owner) }},
		{action: wire.RemovePartition, to: b.owner, cmd: command(remove, 0), check: func() error { return b.checkRemoved(ctx) }},
	} {
		if err := errors.Join(b.noteStall(ctx, step), step.check()); err != nil {
			return fmt.Errorf("%v: %w", step.action, err)
		}
	}
	b.notePeakMemory("the target's peak memory with "+z.name, peakMemory(b.target.process))
	b.note("The peak of memory covers those commands, and gets, sets, a whole LIST with an attribute and a QUERY that matches most.")
	return nil
}

// longCommand works on every object of the large partition.
type longCommand struct {
	action wire.Action
	to     unit
	cmd    *scsi.Command
	check  func() error
}

// noteAtRest shows how long the machine alone can make a command take.
func (b stallBench) noteAtRest(ctx context.Context) error {
	slowest, err := b.bystander.slowestDuring(ctx, func(ctx context.Context) error {
		_, err := b.awaitIdle(ctx, b.target)
		return err
	})
	b.figure(Figure{Name: "another partition's slowest command with no long command", Value: milliseconds(slowest), Unit: "ms"})
	return err
}

func (b stallBench) noteStall(ctx context.Context, long longCommand) error {
	var took, inBackground time.Duration
	slowest, err := b.bystander.slowestDuring(ctx, func(ctx context.Context) (err error) {
		started := time.Now()
		if err := execute(ctx, long.to, long.cmd); err != nil {
			return err
		}
		took = time.Since(started)
		inBackground, err = b.awaitIdle(ctx, b.target)
		return err
	})
	name := fmt.Sprintf("another partition's slowest command during %v", long.action)
	b.figure(Figure{Name: name, Value: milliseconds(slowest), Unit: "ms", AtMost: milliseconds(allowedStall)})
	b.note("%v of %s took %v, and the target stayed busy for %v more.",
		long.action, b.large.name, took.Round(time.Millisecond), inBackground.Round(100*time.Millisecond))
	return err
}

func (b stallBench) checkRemoved(ctx context.Context) error {
	if b.owner.Execute(ctx, getting(request(wire.GetAttributes, firstObject), attrID(0))).Status == scsi.Good {
		return errors.New("its first object is still there")
	}
	return nil
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
