package budget

import (
	"sync/atomic"
	"time"

	"osdtarget/internal/memory/bufpool"
)

// Claim is the memory for one job. The zero value needs nothing. Only Held and
// Full may be called while another goroutine uses the claim.
type Claim struct {
	budget  *Budget
	stake   *stake
	total   int
	inSteps bool
	kept    bool
	held    atomic.Int64
	asked   int // more than is held, while the claim waits
	wake    chan<- struct{}
	buffers [2][]byte
}

// Open makes c, which holds nothing, a claim on total bytes of a lane. It takes none yet.
func (a *Account) Open(c *Claim, lane Lane, total int) {
	c.budget, c.stake, c.total, c.inSteps = a.budget, &a.stakes[lane], total, lane == Large
}

// Held returns how many bytes the claim has been granted.
func (c *Claim) Held() int { return int(c.held.Load()) }

// Full reports whether the claim needs nothing more.
func (c *Claim) Full() bool { return c.Held() == c.total }

// Reach reports whether the claim holds this many bytes, or outside the Large lane,
// all of its bytes. If not, it waits in line, and wake gets a token when it does.
// Wake needs room for one. A later call may ask for more, or name another channel.
func (c *Claim) Reach(bytes int, wake chan<- struct{}) bool {
	if !c.inSteps || bytes > c.total {
		bytes = c.total
	}
	if bytes <= c.Held() {
		return true
	}
	if alreadyAsked := bytes <= c.asked && wake == c.wake; alreadyAsked {
		return false
	}
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	if held := c.Held(); bytes <= held || held < c.asked {
		c.asked, c.wake = max(c.asked, bytes), wake
		return bytes <= held
	}
	c.asked, c.wake = bytes, nil
	l := c.stake.lane
	nobodyWaits := len(l.queue)+len(l.begun) == 0
	fits := c.fitsShare() && c.fitsLane()
	if c.underFloor() || nobodyWaits && fits {
		c.hold(bytes)
		return true
	}
	l.enqueue(c)
	l.serve()
	c.wake = wake
	return c.Held() == bytes
}

// Try takes the whole claim if there is room, and never waits.
func (c *Claim) Try() bool {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	return c.tryLocked(true, true)
}

// Keep is Try for memory that stays until the peer comes for it. Such memory may fill
// half of an account's share and one share of the lane, which leaves room to fetch it.
func (c *Claim) Keep() bool {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	l := c.stake.lane
	c.kept = true
	return c.tryLocked(c.stake.kept+c.total <= l.share/2, l.kept+c.total <= l.share)
}

func (c *Claim) tryLocked(accountAllows, laneAllows bool) bool {
	laneHasRoom := laneAllows && c.fitsLane()
	switch {
	case !accountAllows || !c.fitsShare():
		return false
	case !c.underFloor() && !laneHasRoom:
		c.stake.lane.lastShort = time.Now()
		return false
	}
	c.asked = c.total
	c.hold(c.total)
	return true
}

// InTheWay reports whether the claim holds memory of a lane that others are short of.
func (c *Claim) InTheWay() bool {
	if c.Held() == 0 {
		return false
	}
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	return c.stake.lane.isShort()
}

// Buffer returns one of the claim's two buffers, which lasts until Release. It holds old
// bytes. The caller has counted [bufpool.Cost] for it, and writes only as much as the claim holds.
func (c *Claim) Buffer(size int) []byte {
	i := 0
	if c.buffers[0] != nil {
		i = 1
	}
	c.buffers[i] = bufpool.Borrow(size)
	return c.buffers[i]
}

// Leave gives up the claim's place in line, if it has one.
func (c *Claim) Leave() {
	if c.Held() < c.asked {
		c.budget.mu.Lock()
		defer c.budget.mu.Unlock()
		c.leaveLocked()
		c.stake.lane.serve()
	}
}

func (c *Claim) leaveLocked() {
	if l := c.stake.lane; c.Held() < c.asked {
		if l.blocked {
			l.lastShort = time.Now()
		}
		l.dequeue(c)
		c.asked = c.Held()
	}
}

// Release gives back the buffers, the memory and any place in line. It does nothing
// to a claim that is nil or has been released.
func (c *Claim) Release() {
	if c == nil || c.budget == nil {
		return
	}
	for i, b := range c.buffers {
		if b != nil {
			bufpool.Return(b)
			c.buffers[i] = nil
		}
	}
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	l := c.stake.lane
	c.leaveLocked()
	if c.Held() > 0 && len(c.stake.waiting) > 0 {
		l.queue = append(without(l.queue, c.stake), c.stake)
	}
	c.hold(0)
	c.asked = 0
	l.serve()
}
