package iscsi

import (
	"context"
	"slices"

	"osdtarget/internal/bufpool"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// task is one command, from its PDU to its status.
type task struct {
	cmd               scsi.Command
	tag               uint32
	attribute         pdu.Attribute
	immediate         bool
	reads, writes     bool
	readLen, writeLen int // as the initiator expects them

	// The reading goroutine owns these, and cmd.DataOut, while the task is receiving.
	received int
	burst    burst
	refusal  []byte // sense data

	// conn.mu guards these.
	state    taskState
	dataSN   uint32 // R2T and Data-In PDUs share the numbers
	worker   *worker
	abortion *abortion

	cdb [maxCDB]byte
}

type taskState uint8

const (
	receiving taskState = iota // Data-Out
	waiting                    // for older tasks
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

// dispatchLocked starts the tasks whose turn has come (SAM-4, clause 8.6).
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
		if mayRun && t.state == waiting {
			t.state, t.worker = running, c.hireLocked()
			t.worker.next <- t
		}
	}
}

// hireLocked prefers the worker that ran last, whose stack is still in the cache.
func (c *conn) hireLocked() *worker {
	if last := len(c.idle) - 1; last >= 0 {
		w := c.idle[last]
		c.idle = c.idle[:last]
		return w
	}
	w := &worker{next: make(chan *task, 1)}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	c.helpers.Go(func() {
		for t := range w.next {
			c.run(w.ctx, t)
			c.rest(w)
		}
		w.cancel()
	})
	return w
}

func (c *conn) rest(w *worker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == closing {
		close(w.next)
		return
	}
	if w.ctx.Err() != nil {
		w.ctx, w.cancel = context.WithCancel(context.Background())
	}
	c.idle = append(c.idle, w)
}

func (c *conn) run(ctx context.Context, t *task) {
	result := t.neverRan()
	if ctx.Err() == nil {
		if t.reads {
			t.cmd.DataIn = bufpool.Get(min(t.readLen, scsi.MaxTransfer))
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
	if t.state != receiving { // or else the reader may be filling the buffer right now
		bufpool.Put(t.cmd.DataOut)
	}
	t.state = ended
	i := slices.Index(c.tasks, t)
	c.tasks = slices.Delete(c.tasks, i, i+1)
	if !t.immediate {
		c.maxCmdSN++
	}
	a := t.abortion
	if a != nil && a.silent && result.Status == scsi.TaskAborted {
		bufpool.Put(t.cmd.DataIn)
	} else {
		c.respondLocked(t, result)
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
