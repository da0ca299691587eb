package osdcmd

import (
	"context"
	"runtime/debug"
	"sync/atomic"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// job is a command on many objects that reports on Command Tracking pages. With
// IMMED_TR it returns once it is checked, and goes on in the background.
type job struct {
	*task
	collections []store.Key // whose pages report on it

	check   func(*store.Tx) error
	prepare func() error // optional: the long part that needs no transaction
	apply   func(*store.Tx) error
	// attributes handles the command's own get and set lists: after apply, unless attributesFirst.
	attributes      func(*store.Tx) error
	attributesFirst bool

	// inSteps, if set, may do all the work in many transactions in place of apply, the first of which starts with begin.
	inSteps func(begin func(*store.Tx) error) (done bool, err error)

	total     uint64
	processed atomic.Uint64
}

func (j *job) run() error {
	members := make([]uint64, len(j.collections))
	err := j.store.View(func(tx *store.Tx) error {
		if err := j.find(tx); err != nil {
			return err
		}
		if err := j.check(tx); err != nil {
			return err
		}
		j.total = j.subject.Members
		for i, key := range j.collections {
			collection, err := tx.Object(key)
			if err != nil {
				return err
			}
			members[i] = collection.Members
		}
		return nil
	})
	if err != nil {
		return err
	}
	tracking := &j.device.tracking
	tracking.begin(j, members)
	defer func() {
		if j.rest == nil {
			tracking.end(j)
		}
	}()
	if j.Options&wire.Immediate != 0 && tracking.admit() {
		return j.detach()
	}
	return j.finish(j.attributes)
}

// finish does the work, and handles the attributes with it.
func (j *job) finish(attributes func(*store.Tx) error) error {
	if j.prepare != nil {
		if err := j.prepare(); err != nil {
			return err
		}
	}
	if j.inSteps != nil {
		if done, err := j.inSteps(attributes); done || err != nil {
			return err
		}
	}
	if j.attributesFirst {
		return j.inTransaction(attributes, j.apply, j.trackSuccess)
	}
	return j.inTransaction(j.apply, j.trackSuccess, attributes)
}

func (j *job) inTransaction(steps ...func(*store.Tx) error) error {
	return j.transact(func(tx *store.Tx) error {
		if err := j.find(tx); err != nil {
			return err
		}
		for _, step := range steps {
			j.step = wire.StepCommand
			if err := step(tx); err != nil {
				return err
			}
		}
		return nil
	})
}

func (j *job) track(tx *store.Tx, state trackingState) error {
	for _, key := range j.collections {
		if err := state.store(tx, key); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) trackRunning(tx *store.Tx) error {
	return j.track(tx, trackingState{active: j.Action, status: wire.NoStatus})
}

func (j *job) trackSuccess(tx *store.Tx) error {
	return j.track(tx, trackingState{percent: 100, status: uint16(scsi.Good), processed: j.total})
}

// detach records that the job is running, and leaves the rest for after the reply.
func (j *job) detach() error {
	tracking := &j.device.tracking
	if err := j.inTransaction(j.attributes, j.trackRunning); err != nil {
		tracking.dismiss()
		return err
	}
	j.rest = func() {
		defer tracking.dismiss()
		defer j.locks.Release()
		defer tracking.end(j)
		defer func() {
			if cause := recover(); cause != nil {
				j.device.log.Error("background command panicked", "cause", cause, "stack", string(debug.Stack()))
			}
		}()
		j.ctx, j.in = context.WithoutCancel(j.ctx), nil
		if err := j.finishDetached(); err != nil {
			j.device.log.Error("cannot record how a background command ended", "command", j.Action, "err", err)
		}
	}
	return nil
}

func (j *job) finishDetached() error {
	if err := j.finish(func(*store.Tx) error { return nil }); err != nil {
		failure := j.outcome(err)
		err = j.store.Reclaim(func(tx *store.Tx) error {
			return j.track(tx, trackingState{status: uint16(failure.Status), sense: failure.Sense})
		})
		if err != nil {
			return err
		}
	}
	if j.FUA {
		return j.store.SyncChanges()
	}
	return nil
}
