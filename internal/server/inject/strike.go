package inject

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"osdtarget/scsi"
)

// injector applies a set's rules to the commands of one target.
type injector struct {
	set      *Set
	log      *slog.Logger
	stopping chan struct{}
}

// Attach makes the rules apply to target, before anybody connects to it. A nil log discards.
// Call release when the target begins to stop: from then on no command is held.
func (s *Set) Attach(target *scsi.Target, log *slog.Logger) (release func()) {
	in := &injector{set: s, log: cmp.Or(log, slog.New(slog.DiscardHandler)), stopping: make(chan struct{})}
	target.Intercept(in.intercept)
	return sync.OnceFunc(func() { close(in.stopping) })
}

func (in *injector) intercept(ctx context.Context, call scsi.Call) scsi.Result {
	if !in.set.inUse.Load() {
		return call.Run()
	}
	c := readCommand(call.Command)
	striking := in.set.pick(c)
	if len(striking) == 0 {
		return call.Run()
	}
	for _, f := range striking {
		in.logStrike(f, c, call.Initiator)
	}
	for _, f := range striking {
		if f.rule.Delay > 0 {
			in.hold(ctx, f, time.After(f.rule.Delay))
		}
	}
	last := striking[len(striking)-1]
	if last.rule.Hang {
		in.hold(ctx, last, nil)
	}
	if ctx.Err() != nil {
		return notRun(call, scsi.TaskAborted, nil)
	}
	return last.finish(call, c)
}

func (in *injector) logStrike(f *Fault, c *command, initiator scsi.Initiator) {
	attrs := []any{"rule", f.text, "command", c.name()}
	if c.isOSD() {
		attrs = append(attrs, "partition", c.request.Partition.String(), "object", c.request.Object.String())
	}
	in.log.Warn("injected a fault", append(attrs, "initiator", initiator.Name)...)
}

// hold waits until the time is over, the task is aborted, the rule is removed or the target stops.
func (in *injector) hold(ctx context.Context, f *Fault, over <-chan time.Time) {
	select {
	case <-over:
	case <-ctx.Done():
	case <-f.removed:
	case <-in.stopping:
	}
}

func (f *Fault) isRemoved() bool {
	select {
	case <-f.removed:
		return true
	default:
		return false
	}
}

// finish ends a command that is held no longer, as the rule says.
func (f *Fault) finish(call scsi.Call, c *command) scsi.Result {
	switch r := &f.rule; {
	case r.Hang && !f.isRemoved():
		reason := fmt.Sprintf("the target stopped while %s was in an injected hang", c.name())
		return notRun(call, scsi.CheckCondition, c.sense(scsi.AbortedCommand, scsi.NoAdditionalSense, reason))
	case r.Status != scsi.Good:
		return notRun(call, r.Status, nil)
	case r.SenseKey == scsi.RecoveredError: // which says that the command has run
		result := call.Run()
		if result.Status == scsi.Good {
			result.Status, result.Sense = scsi.CheckCondition, f.sense(c)
		}
		return result
	case r.hasSense():
		return notRun(call, scsi.CheckCondition, f.sense(c))
	case r.Drop == DropBefore:
		disconnect(call)
		return notRun(call, scsi.TaskAborted, nil)
	case r.Drop == DropAfter:
		defer disconnect(call)
	}
	return call.Run()
}

// sense has a reason that stands on its own, since clients show nothing else.
func (f *Fault) sense(c *command) []byte {
	key, code := f.rule.SenseKey, f.rule.SenseCode
	return c.sense(key, code, fmt.Sprintf("%s met an injected fault: %v, %v", c.name(), key, code))
}

func notRun(call scsi.Call, status scsi.Status, sense []byte) scsi.Result {
	return scsi.Result{Status: status, Sense: sense, DataOutResidual: len(call.Command.DataOut)}
}

func disconnect(call scsi.Call) {
	if call.Connection != nil {
		_ = call.Connection.Close() // it may be gone already
	}
}
