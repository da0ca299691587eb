package osdcmd

import (
	"errors"

	"osdtarget/active"
	"osdtarget/internal/storage/disk"
	"osdtarget/objstore"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	checkingSteps = wire.StepValidate | wire.StepCapability
	allSteps      = checkingSteps | wire.StepCommand | wire.StepImplicitSet | wire.StepSet | wire.StepGet
)

// result turns the end of a task into status, data and sense.
func (t *task) result(err error) scsi.Result {
	result := t.sign(t.outcome(err), err == nil)
	// A get list that was all for the members is empty by now, and no access to their container.
	isAccess := t.getsMoreThanSignature() && !t.KeepTimestamps && t.subject != nil
	if err == nil && isAccess {
		t.store.NoteAttrsAccess(t.subject.Key)
	}
	if t.rest != nil {
		go t.rest()
	}
	return result
}

func (t *task) outcome(err error) scsi.Result {
	if inner, failed := errors.AsType[innerFailure](err); failed {
		return inner.Result
	}
	var result scsi.Result
	switch {
	case err == nil && t.warning != nil:
		t.warning.Partition, t.warning.Object, t.warning.Completed = t.Partition, t.Object, allSteps
		result = t.warning.Sense().Result()
	case err == nil:
	case errors.Is(err, t.ctx.Err()):
		return scsi.Result{Status: scsi.TaskAborted}
	default:
		e := *t.refusal(err)
		e.Partition, e.Object = t.Partition, t.Object
		// Whatever ran before the failing part was undone, and so counts as not started.
		if t.step != wire.StepValidate {
			e.Completed = checkingSteps
		}
		e.NotStarted = allSteps &^ e.Completed &^ t.step
		return e.Sense().Result()
	}
	result.DataInLen, result.DataInOverflow = t.inLen, t.inOverflow
	return result
}

// refusal is the one place where errors become sense keys and codes.
func (t *task) refusal(err error) *wire.Error {
	if e, ok := errors.AsType[*wire.Error](err); ok {
		return e
	}
	switch {
	case errors.Is(err, store.ErrNoPartition), errors.Is(err, store.ErrExists) && t.traits.Scope == wire.NewPartition:
		return wire.BadField(wire.FieldPartition, "%v", err)
	case errors.Is(err, store.ErrNoObject), errors.Is(err, store.ErrExists):
		return wire.BadField(wire.FieldObject, "%v", err)
	case errors.Is(err, store.ErrNoFunction), errors.Is(err, store.ErrNoVersion):
		return wire.BadList("%v", err)
	case errors.Is(err, store.ErrReadOnly):
		return wire.Refuse(scsi.DataProtect, scsi.WriteProtected, "%v", err)
	case errors.As(err, new(*active.Failure)):
		return wire.Refuse(scsi.AbortedCommand, scsi.NoAdditionalSense, "%v", err)
	case errors.Is(err, store.ErrQuota):
		return wire.Refuse(scsi.DataProtect, scsi.QuotaError, "%v", err)
	case errors.Is(err, store.ErrUnfinished):
		t.device.resumeJobsSoon()
		return wire.Refuse(scsi.NotReady, scsi.NoAdditionalSense, "%v", err)
	case errors.Is(err, store.ErrClosed):
		return wire.Refuse(scsi.NotReady, scsi.NoAdditionalSense, "%v", err)
	case disk.IsFull(err):
		return wire.Refuse(scsi.DataProtect, scsi.QuotaError, "the disk is full: %v", err)
	}
	t.device.log.Error("command failed on the disk", "command", t.Action, "partition", t.Partition, "object", t.Object, "err", err)
	code := scsi.WriteError
	if errors.Is(err, objstore.ErrDamaged) || !t.isChanging {
		code = scsi.UnrecoveredReadError
	}
	return wire.Refuse(scsi.MediumError, code, "%v", err)
}
