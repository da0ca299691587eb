package iscsi

import (
	"slices"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// logoutPatience is how long a stopping target waits for a logout, and how long that logout waits for commands.
const logoutPatience = 2 * time.Second

// drain asks the initiator to log out (section 11.9.1), and refuses new commands. If no
// logout comes in time, the connection closes once its commands have been answered.
func (c *conn) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.phase == loggingIn:
		_ = c.socket.Close()
	case c.phase != serving:
	case c.nexus == nil:
		c.phase = draining
		c.out.Close()
	default:
		c.phase = draining
		c.queueLocked(pdu.PDU{Header: pdu.AskForLogout(logoutPatience)})
		c.out.Kick()
		time.AfterFunc(logoutPatience, c.stopAwaitingLogout)
	}
}

func (c *conn) stopAwaitingLogout() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.logoutOverdue = true
	c.closeIfDrainedLocked()
}

func (c *conn) closeIfDrainedLocked() {
	allAnswered := len(c.tasks) == 0 && c.managing == 0
	if c.phase != draining || !allAnswered {
		return
	}
	if c.drained != nil {
		close(c.drained) // the logout that waits for this ends the connection
		c.drained = nil
	} else if c.logoutOverdue {
		c.out.Close()
	}
}

// awaitDrained holds back a logout that the target has asked for. Some
// initiators send it at once, which would abort commands that are about to finish.
func (c *conn) awaitDrained() {
	drained := make(chan struct{})
	c.mu.Lock()
	waits := c.phase == draining && len(c.tasks) > 0
	if waits {
		c.drained = drained
	}
	c.mu.Unlock()
	if waits {
		select {
		case <-drained:
		case <-time.After(logoutPatience):
		}
	}
}

// cutOff ends a drain that has run out of time. It aborts the commands that
// run, and tells the initiator which never started, so that it can send them again.
func (c *conn) cutOff() {
	c.mu.Lock()
	notStarted := slices.DeleteFunc(slices.Clone(c.tasks), func(t *task) bool { return t.state == running })
	for _, t := range notStarted {
		t.claim.Leave() // or it would be granted the memory of the one before
	}
	for _, t := range notStarted {
		refusal := shuttingDown()
		refusal.DataOutResidual = t.writeLen
		c.endLocked(t, refusal)
	}
	c.out.Close()
	c.mu.Unlock()
	if len(notStarted) == 0 {
		_ = c.socket.Close()
	} else {
		_ = c.socket.SetWriteDeadline(time.Now().Add(closeTimeout))
	}
	c.stopTasks()
}

// shuttingDown is the result of a command that a stopping target does not start.
func shuttingDown() scsi.Result {
	reason := scsi.Reason("the target is shutting down")
	return scsi.Sense{Key: scsi.NotReady, Code: unitNotReady, Descriptors: []scsi.Descriptor{reason}}.Result()
}
