package iscsi

import (
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxManaging is how many task management requests may wait at once: enough to abort each task twice.
const maxManaging = 2 * (commandWindow + maxImmediate)

// abortion is the record of a task that has been told to stop.
type abortion struct {
	// silent is set when the task's own session asked. Another session's request
	// ends it with TASK ABORTED, or its initiator would wait for ever.
	silent bool
	ended  chan struct{}
	// tooLate says, once the task has ended, that it ran to a status of its own.
	tooLate bool
}

func awaitEnd(abortions []*abortion) {
	for _, a := range abortions {
		<-a.ended
	}
}

// abort stops the tasks that match, at the request of the session by, or of a command if that is nil.
func (c *conn) abort(by *conn, matches func(*task) bool) (abortions []*abortion) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var notStarted []*task
	for _, t := range c.tasks {
		if !matches(t) {
			continue
		}
		if t.abortion == nil {
			t.abortion = &abortion{ended: make(chan struct{})}
		}
		t.abortion.silent = t.abortion.silent || by == c
		abortions = append(abortions, t.abortion)
		if t.state == running {
			t.worker.cancel()
		} else {
			t.claim.Leave() // or it would be granted the memory of the one before
			notStarted = append(notStarted, t)
		}
	}
	for _, t := range notStarted {
		c.endLocked(t, t.neverRan())
	}
	c.dispatchLocked()
	c.out.Kick()
	return abortions
}

// onTaskRequest starts a task management function (section 11.5). The response
// goes out once every affected task has ended.
func (c *conn) onTaskRequest(h *pdu.Header) error {
	if err := c.in.Discard(); err != nil {
		return err
	}
	c.acknowledge(h)
	c.mu.Lock()
	c.managing++
	tooMany := c.managing > maxManaging
	c.mu.Unlock()

	outcome, abortions := pdu.FunctionRejected, []*abortion(nil)
	if !tooMany {
		outcome, abortions = c.manage(h)
	}
	reply, single := pdu.New(pdu.TaskResponse, pdu.Final, h.Get(pdu.TaskTag)), h.Function() == pdu.AbortTask
	respond := func() {
		awaitEnd(abortions)
		tooLate := len(abortions) == 1 && abortions[0].tooLate
		if single && tooLate {
			outcome = pdu.NoSuchTask // just as if its status had crossed the request
		}
		reply.SetOutcome(outcome)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.queueLocked(pdu.PDU{Header: reply})
		c.out.Kick()
		c.managing--
		c.closeIfDrainedLocked()
	}
	if len(abortions) == 0 {
		respond()
	} else {
		c.helpers.Go(respond)
	}
	return nil
}

func (c *conn) manage(h *pdu.Header) (pdu.Outcome, []*abortion) {
	function, lun := h.Function(), h.LUN()
	switch function {
	case pdu.AbortTask, pdu.AbortTaskSet, pdu.ClearTaskSet, pdu.UnitReset:
		if !c.server.target.HasUnit(lun) {
			return pdu.NoSuchLUN, nil
		}
	}
	onUnit := func(t *task) bool { return t.cmd.LUN == lun }
	switch function {
	case pdu.AbortTask:
		abortions := c.abort(c, func(t *task) bool { return t.tag == h.Get(pdu.RefTaskTag) })
		if len(abortions) == 0 {
			return c.abortUnseen(h), nil
		}
		return pdu.Completed, abortions
	case pdu.AbortTaskSet, pdu.ClearTaskSet: // each session has a task set of its own
		return pdu.Completed, c.abort(c, onUnit)
	case pdu.UnitReset:
		return pdu.Completed, c.reset(onUnit)
	case pdu.TargetWarmReset:
		return pdu.Completed, c.reset(func(*task) bool { return true })
	case pdu.TaskReassign:
		return pdu.NoReassignment, nil
	}
	return pdu.FunctionNotSupported, nil
}

// abortUnseen answers ABORT TASK for a task that is not here. If its command is
// the one still due, that now counts as received (section 11.6.1).
func (c *conn) abortUnseen(h *pdu.Header) pdu.Outcome {
	c.mu.Lock()
	defer c.mu.Unlock()
	cmdSN := h.Get(pdu.RefCmdSN)
	if !c.inWindowLocked(cmdSN) || !pdu.Before(cmdSN, h.Get(pdu.CmdSN)) {
		return pdu.NoSuchTask
	}
	if cmdSN == c.expCmdSN {
		c.expCmdSN++
		c.maxCmdSN++
	}
	return pdu.Completed
}

// reset aborts the matching tasks of every session.
func (c *conn) reset(matches func(*task) bool) (abortions []*abortion) {
	c.log.Info("resetting the logical unit")
	// This session's commands stop first, so that one about to start does not take the unit attention.
	abortions = c.abort(c, matches)
	// The unit attention is in place before any other initiator hears of an aborted task.
	c.server.target.Reset()
	for _, session := range c.server.allSessions() {
		if session != c {
			abortions = append(abortions, session.abort(c, matches)...)
		}
	}
	return abortions
}
