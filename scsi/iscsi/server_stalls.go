package iscsi

import (
	"fmt"
	"time"
)

const (
	// stallCheck is how often the sessions' transfers are looked at.
	stallCheck = 500 * time.Millisecond
	// A session whose peer keeps memory in transit has stallLimit to move stallBytes.
	stallLimit = time.Minute
	stallBytes = 16 << 10
	// While others are short of that memory, it has crowdedLimit to move one part in crowdedParts.
	crowdedLimit = 2 * time.Second
	crowdedParts = 16
)

// pace is how a session keeps up with both limits.
type pace struct{ alone, crowded lag }

// lag is how long a peer has failed to keep up with one limit.
// It counts checks and not time, so a pause of the target is not held against a peer.
type lag struct {
	behind time.Duration
	moved  int64 // when the peer last kept up
}

// exceeds counts one check, at which the peer should have moved due bytes more, and reports whether it is too far behind.
func (l *lag) exceeds(limit time.Duration, moved int64, due int) bool {
	l.behind += stallCheck
	if moved-l.moved >= int64(due) {
		*l = lag{moved: moved}
	}
	return l.behind > limit
}

// dropStalled closes the sessions that sit on memory, until done is closed.
func (s *Server) dropStalled(done <-chan struct{}) {
	ticker := time.NewTicker(stallCheck)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		// All leave the line before any lets go, so that the memory goes to those who stay.
		var stalled []*conn
		for _, c := range s.allSessions() {
			if err := c.checkPace(); err != nil {
				c.log.Warn("dropped a session", "error", err)
				stalled = append(stalled, c)
			}
		}
		for _, c := range stalled {
			c.stopTasks()
		}
		for _, c := range stalled {
			_ = c.socket.Close()
		}
	}
}

func (c *conn) checkPace() error {
	held, moved := c.heldByPeer(), c.watchdog.heard.Load()+c.out.Sent()
	due := held / crowdedParts
	if c.heldUp.Swap(false) {
		due = 0 // the peer could not have sent more
	}
	alone, crowded := c.pace.alone.exceeds(stallLimit, moved, min(due, stallBytes)), c.pace.crowded.exceeds(crowdedLimit, moved, due)
	switch {
	case alone:
		return fmt.Errorf("its transfers have stalled for %v", stallLimit)
	case crowded && c.memory.InTheWay():
		return fmt.Errorf("its transfers have stalled for %v, on %d bytes of memory that others wait for", crowdedLimit, held)
	}
	return nil
}

// heldByPeer returns the memory that waits for the peer to send or to read.
// That leaves out the tasks that run, or that wait for the target.
func (c *conn) heldByPeer() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == closing {
		return 0
	}
	held := c.memory.InTransit()
	for _, t := range c.tasks {
		if t.state != receiving {
			held -= t.claim.Held()
			if t.lobby != nil {
				held -= t.lobby.Held()
			}
		}
	}
	return max(0, held)
}
