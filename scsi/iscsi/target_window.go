package iscsi

import (
	"errors"
	"fmt"
	"time"

	"osdtarget/scsi/iscsi/internal/pdu"
)

// commandWindow is how many numbered commands a session may have in flight.
const commandWindow = 128

// gapPatience is how long an initiator has to fill the CmdSN that a rejected request left free.
const gapPatience = 5 * time.Second

// errGap ends a connection on which a request has passed a free CmdSN. It may neither run before
// the gap is filled nor be rejected, and at error recovery level 0 an initiator need not fill it.
// So the target goes straight to session recovery (section 7.1.4.4).
var errGap = errors.New("a CmdSN was skipped")

func (c *conn) checkCmdSN(h *pdu.Header) (due, inWindow bool) {
	if h.Immediate() {
		return true, true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return h.Get(pdu.CmdSN) == c.expCmdSN, c.inWindowLocked(h.Get(pdu.CmdSN))
}

func (c *conn) inWindowLocked(cmdSN uint32) bool {
	return cmdSN-c.expCmdSN < c.maxCmdSN+1-c.expCmdSN
}

// acknowledge uses up the CmdSN of a request that holds no place in the window.
// A rejected request is not acknowledged (section 7.3).
func (c *conn) acknowledge(h *pdu.Header) {
	if !h.Immediate() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.expCmdSN++
		c.maxCmdSN++
	}
}

// watchGap closes the connection unless the CmdSN of a rejected request is used or aborted in time.
func (c *conn) watchGap(rejected *pdu.Header) {
	if !rejected.TakesCmdSN() {
		return
	}
	if due, inWindow := c.checkCmdSN(rejected); !due || !inWindow {
		return
	}
	cmdSN := rejected.Get(pdu.CmdSN)
	c.forgetGap()
	c.gapTimer = time.AfterFunc(gapPatience, func() {
		c.mu.Lock()
		stillFree := c.expCmdSN == cmdSN
		c.mu.Unlock()
		if stillFree {
			c.log.Warn("dropped a session", "error", fmt.Errorf("a rejected request has left a gap in CmdSN for %v", gapPatience))
			_ = c.socket.Close()
		}
	})
}

func (c *conn) forgetGap() {
	if c.gapTimer != nil {
		c.gapTimer.Stop()
	}
}
