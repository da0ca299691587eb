package iscsi

import (
	"context"
	"slices"

	"osdtarget/internal/memory/budget"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxIdleWorkers is how many workers all sessions may have before they stop keeping idle ones.
const maxIdleWorkers = 512

// task is one command, from its PDU to its status.
type task struct {
	// conn.mu guards these two. They lie beside tag and attribute for the loops over the task set.
	state   taskState
	filling bool // the reader is writing to cmd.DataOut, and releases the task if it ends meanwhile

	attribute         pdu.Attribute
	immediate         bool
	reads, writes     bool
	tag               uint32
	dataSN            uint32 // under conn.mu; R2T and Data-In PDUs share the numbers
	sent              uint32 // under conn.mu; how much Data-In has been queued
	cmd               scsi.Command
	readLen, writeLen int // as the initiator expects them

	// claim is the memory of the buffers and the worker. lobby is that of a task that still waits for its claim.
	claim budget.Claim
	lobby *budget.Claim

	// The reading goroutine owns these while the task is receiving.
	received int
	burst    burst
	refusal  *scsi.Result

	// conn.mu guards these.
	worker   *worker
	abortion *abortion

	// cdb has room for OSD's. A longer one would push the task over 512 bytes, where allocation is slower.
	cdb [236]byte
	// blockedByMemory says that the task arrived to wait for one that lacks memory.
	blockedByMemory bool
}

type taskState uint8

const (
	receiving   taskState = iota // Data-Out
	needsMemory                  // for its next burst, or to run
	waiting                      // for older tasks
	running
	ended
)

// worker is a goroutine that runs one task after another. It keeps its grown
// stack, and its context until an abort cancels that.
type worker struct {
	next   chan *task
	ctx    context.Context
	cancel context.CancelFunc
}

func (c *conn) findLocked(tag uint32) *task {
	for _, t := range c.tasks {
		if t.tag == tag {
			return t
		}
	}
	return nil
}

// dispatchLocked finds memory for the tasks that lack it, and starts those whose
// turn has come (SAM-4, clause 8.6).
func (c *conn) dispatchLocked() {
	barred := false
	for i, t := range c.tasks {
		mayRun := !barred
		switch t.attribute {
		case pdu.Ordered:
			mayRun, barred = i == 0, true
		case pdu.HeadOfQueue:
			mayRun, barred = true, true
		}
		if t.state == needsMemory {
			// A task must not hold memory that one which it waits for still needs.
			if mayRun || !slices.ContainsFunc(c.tasks[:i], lacksMemory) {
				c.advanceLocked(t)
			}
		}
		if mayRun && t.state == waiting {
			t.state, t.worker = running, c.takeWorkerLocked()
			t.worker.next <- t
		}
	}
}

// takeWorkerLocked returns an idle worker, or starts one. It prefers the one that ran last, whose stack is still in the cache.
func (c *conn) takeWorkerLocked() *worker {
	if last := len(c.idle) - 1; last >= 0 {
		w := c.idle[last]
		c.idle = c.idle[:last]
		return w
	}
	w := &worker{next: make(chan *task, 1)}
	c.renew(w)
	c.server.workers.Add(1)
	c.helpers.Go(func() {
		defer c.server.workers.Add(-1)
		for t := range w.next {
			c.run(w.ctx, t)
			c.rest(w)
		}
		w.cancel()
	})
	return w
}

// renew gives a worker a context that no abort has cancelled.
func (c *conn) renew(w *worker) {
	w.ctx, w.cancel = context.WithCancel(budget.NewContext(context.Background(), c.memory))
}

// rest makes a worker idle, or ends it if it is not needed.
func (c *conn) rest(w *worker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == closing || c.server.workers.Load() > maxIdleWorkers {
		close(w.next)
		return
	}
	if w.ctx.Err() != nil {
		c.renew(w)
	}
	c.idle = append(c.idle, w)
}

func (c *conn) run(ctx context.Context, t *task) {
	result := t.neverRan()
	if ctx.Err() == nil {
		if t.reads {
			t.cmd.DataIn = t.claim.Buffer(t.dataInLen())
		}
		result = c.nexus.Execute(ctx, &t.cmd)
	}
	c.mu.Lock()
	c.endLocked(t, result)
	c.dispatchLocked()
	alone := len(c.tasks) == 0
	c.mu.Unlock()
	if alone {
		c.out.Flush()
	} else {
		c.out.Kick()
	}
}

func (t *task) neverRan() scsi.Result {
	return scsi.Result{Status: scsi.TaskAborted, DataOutResidual: t.writeLen}
}

// endLocked takes a task out of the task set and queues its status. The caller
// dispatches and kicks the sender.
func (c *conn) endLocked(t *task, result scsi.Result) {
	if !t.filling {
		t.claim.Leave()
		t.cmd.DataOut = nil
		t.leaveLobby()
	}
	t.state = ended
	i := slices.Index(c.tasks, t)
	c.tasks = slices.Delete(c.tasks, i, i+1)
	if !t.immediate {
		c.maxCmdSN++
	}
	a := t.abortion
	abortedSilently := a != nil && a.silent && result.Status == scsi.TaskAborted
	if !abortedSilently {
		c.respondLocked(t, result)
	} else if !t.filling {
		c.dropLocked(t)
	}
	if a != nil {
		a.tooLate = result.Status != scsi.TaskAborted
		close(a.ended)
	}
	c.closeIfDrainedLocked()
}

// stopTasks aborts every task and lets the workers go.
func (c *conn) stopTasks() []*abortion {
	c.mu.Lock()
	c.phase = closing
	for _, w := range c.idle {
		close(w.next)
	}
	c.idle = nil
	c.mu.Unlock()
	return c.abort(c, func(*task) bool { return true })
}
