package iscsi

import (
	"slices"
	"time"

	"osdtarget/internal/memory/budget"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	// workerCost is what a command needs besides its buffers: mostly a stack.
	workerCost = 16 << 10
	// lobbyCost is what a command needs to wait.
	lobbyCost = 1 << 10
	// firstLargeBurst is the first R2T of a large write. Each further one asks for as much
	// again as has arrived, so a peer holds at most twice the memory that it has filled.
	firstLargeBurst = 64 << 10
	// readerWait is how long the reader stops for data that came unsolicited and has no memory.
	readerWait = time.Second
)

func (t *task) dataInLen() int {
	if !t.reads {
		return 0
	}
	return min(t.readLen, scsi.MaxTransfer)
}

// costToReceive is what the task must hold to take Data-Out up to the offset end.
func (t *task) costToReceive(end int) int {
	if budget.LaneFor(t.writeLen) != budget.Large {
		return workerCost + bufpool.Cost(t.writeLen)
	}
	return workerCost + end // the pages beyond are not there yet
}

func (t *task) costToRun() int {
	return workerCost + bufpool.Cost(t.writeLen) + bufpool.Cost(t.dataInLen())
}

// nextStep returns where the next burst ends, and what the task must hold to go on.
func (t *task) nextStep(maxBurst int) (end, cost int) {
	if t.received == t.writeLen {
		return t.writeLen, t.costToRun()
	}
	if budget.LaneFor(t.writeLen) == budget.Large {
		maxBurst = min(maxBurst, max(firstLargeBurst, t.received))
	}
	end = min(t.writeLen, t.received+maxBurst)
	return end, t.costToReceive(end)
}

func (t *task) release() {
	t.cmd.DataOut, t.cmd.DataIn = nil, nil
	t.claim.Release()
	t.leaveLobby()
}

func (t *task) leaveLobby() {
	t.lobby.Release()
	t.lobby = nil
}

func lacksMemory(t *task) bool { return !t.claim.Full() }

// blockedByMemoryLocked reports whether a new task would wait for older ones, of which some lack memory.
func (c *conn) blockedByMemoryLocked(t *task) bool {
	barred := t.attribute == pdu.Ordered || c.sawBarrier && slices.ContainsFunc(c.tasks, isBarrier)
	return barred && t.attribute != pdu.HeadOfQueue && slices.ContainsFunc(c.tasks, lacksMemory)
}

func isBarrier(t *task) bool { return t.attribute == pdu.Ordered || t.attribute == pdu.HeadOfQueue }

func (t *task) lane() budget.Lane { return budget.LaneFor(max(t.writeLen, t.dataInLen())) }

// reserveForNewTask finds memory for a new task and the data that comes with it unsolicited,
// or a place to wait for memory. Failing both, it refuses the task.
func (c *conn) reserveForNewTask(t *task, unsolicited int) {
	c.memory.Open(&t.claim, t.lane(), t.costToRun())
	cost := t.costToReceive(unsolicited)
	if unsolicited == 0 {
		_, cost = t.nextStep(c.params.MaxBurst)
	}
	if !c.findRoom(t, cost, unsolicited) {
		t.claim.Release()
		t.refusal = &scsi.Result{Status: c.fullStatus()}
		return
	}
	if unsolicited > 0 {
		t.cmd.DataOut = t.claim.Buffer(t.writeLen)
	}
}

// findRoom tries in turn to get a new task its memory at once, a place in the lobby, and its memory after a wait.
func (c *conn) findRoom(t *task, cost, unsolicited int) bool {
	if !t.blockedByMemory && t.claim.Reach(cost, c.taskGranted) {
		return true
	}
	if c.enterLobby(t, unsolicited) {
		return true
	}
	readerMayWait := !t.blockedByMemory && !c.expectsDataOut()
	return readerMayWait && c.awaitMemory(&t.claim, cost)
}

// expectsDataOut reports whether some task still needs the reader. Then the reader
// must not wait for memory, since that task may be the one that holds it.
func (c *conn) expectsDataOut() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.tasks, func(t *task) bool { return t.received < t.writeLen })
}

// enterLobby lets a task wait without stopping the reader. A medium write gets no
// such place, since its lane moves quickly and the data is all the memory it needs.
func (c *conn) enterLobby(t *task, unsolicited int) bool {
	t.lobby = new(budget.Claim)
	switch {
	case unsolicited == 0:
		c.memory.Open(t.lobby, budget.Lobby, lobbyCost)
	case budget.LaneFor(t.writeLen) == budget.Small:
		c.memory.Open(t.lobby, budget.Lobby, lobbyCost+bufpool.Cost(t.writeLen))
	case t.lane() == budget.Large:
		c.memory.Open(t.lobby, budget.FirstBursts, t.costToReceive(unsolicited))
	default:
		return false
	}
	return t.lobby.Try()
}

// fullStatus returns the status of a command that finds no memory.
// It is TASK SET FULL only for a session that has a task to wait for (SAM-4, clause 5.3.1).
func (c *conn) fullStatus() scsi.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.tasks) == 0 {
		return scsi.Busy
	}
	return scsi.TaskSetFull
}

// awaitMemory stops the reader for a while, which pushes back through TCP. It
// releases a claim that does not get its memory. What the peer sent before it heard
// of that gets no wait, so a ping is held up once, however many commands are ahead of it.
func (c *conn) awaitMemory(claim *budget.Claim, cost int) bool {
	if claim.Reach(cost, c.readerGranted) {
		return true
	}
	if pdu.Before(c.refusedAt, c.in.Header.Get(pdu.ExpStatSN)) {
		c.catchingUp = false
	}
	if !c.catchingUp {
		defer c.heldUp.Store(true)
		timeout := time.NewTimer(readerWait)
		defer timeout.Stop()
		for expired := false; !expired; {
			select {
			case <-c.readerGranted:
			case <-timeout.C:
				expired = true
			}
			if claim.Reach(cost, c.readerGranted) {
				return true
			}
		}
		c.mu.Lock()
		c.catchingUp, c.refusedAt = true, c.statSN
		c.mu.Unlock()
	}
	claim.Release()
	return false
}

// advanceLocked takes a task one step further, if it gets the memory.
func (c *conn) advanceLocked(t *task) {
	end, cost := t.nextStep(c.params.MaxBurst)
	if !t.claim.Reach(cost, c.taskGranted) {
		return
	}
	t.leaveLobby()
	if t.received == t.writeLen {
		t.state = waiting
		return
	}
	if t.cmd.DataOut == nil {
		t.cmd.DataOut = t.claim.Buffer(t.writeLen)
	}
	c.solicitLocked(t, end)
}

// dispatchWhenGranted acts on the memory that is granted after a wait.
func (c *conn) dispatchWhenGranted(ended <-chan struct{}) {
	for {
		select {
		case <-c.taskGranted:
			c.mu.Lock()
			c.dispatchLocked()
			c.mu.Unlock()
		case <-ended:
			return
		}
	}
}
