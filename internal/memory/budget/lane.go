package budget

import (
	"slices"
	"time"
)

// lane is what a [Lane] has granted, and who waits for it. The budget's lock guards it and its stakes.
type lane struct {
	limit
	used, kept int

	begun      []*Claim // that wait for a further step, oldest first
	queue      []*stake // with claims that wait for their first, least recently active first
	newestNext bool
	blocked    bool // a claim waits for other accounts
	lastShort  time.Time
}

// stake is one account's part in a lane.
type stake struct {
	lane       *lane
	used, kept int
	waiting    []*Claim // for their first step, oldest first
}

func (l *lane) isShort() bool { return l.blocked || time.Since(l.lastShort) < shortageLasts }

func (c *Claim) rest() int        { return c.total - c.Held() }
func (c *Claim) fitsShare() bool  { return c.stake.used+c.rest() <= c.stake.lane.share }
func (c *Claim) fitsLane() bool   { return c.stake.lane.used+c.rest() <= c.stake.lane.size }
func (c *Claim) underFloor() bool { return c.stake.used+c.rest() <= c.stake.lane.floor }

// hold sets what the claim holds.
func (c *Claim) hold(bytes int) {
	more := bytes - c.Held()
	c.held.Store(int64(bytes))
	c.stake.used += more
	c.stake.lane.used += more
	if c.kept {
		c.stake.kept += more
		c.stake.lane.kept += more
	}
}

func (l *lane) enqueue(c *Claim) {
	if c.Held() > 0 {
		l.begun = append(l.begun, c)
		return
	}
	if len(c.stake.waiting) == 0 {
		l.queue = append(l.queue, c.stake)
	}
	c.stake.waiting = append(c.stake.waiting, c)
}

func (l *lane) dequeue(c *Claim) {
	if c.Held() > 0 {
		l.begun = without(l.begun, c)
		return
	}
	c.stake.waiting = without(c.stake.waiting, c)
	if len(c.stake.waiting) == 0 {
		l.queue = without(l.queue, c.stake)
	}
}

func without[T comparable](list []T, item T) []T {
	i := slices.Index(list, item)
	return slices.Delete(list, i, i+1)
}

// serve grants what it can.
func (l *lane) serve() {
	for c := l.next(); c != nil; c = l.next() {
		l.dequeue(c)
		c.hold(c.asked)
		select {
		case c.wake <- struct{}{}:
		default:
		}
	}
}

// next returns the claim to grant, or nil. Claims that have begun come first.
// Nobody passes a claim whose turn it is, or a long one could wait for ever.
func (l *lane) next() *Claim {
	l.blocked = false
	for _, s := range l.queue {
		if c := s.waiting[0]; c.underFloor() {
			return c
		}
	}
	for _, c := range l.begun {
		if c.fitsShare() && c.fitsLane() {
			return c
		}
		l.blocked = l.blocked || c.fitsShare()
	}
	if l.blocked {
		return nil
	}
	c := l.whoseTurn()
	l.blocked = c != nil && !c.fitsLane()
	if c == nil || l.blocked {
		return nil
	}
	l.newestNext = !l.newestNext
	return c
}

// whoseTurn returns the next claim to get its first step, or nil.
// It prefers the account that holds least. Among equals it takes the oldest
// and the newest by turns: nobody starves, and a newcomer does not have to sit out
// a whole queue of peers that will each stall until they are dropped.
func (l *lane) whoseTurn() *Claim {
	var best *Claim
	for _, s := range l.queue {
		if c := s.waiting[0]; c.fitsShare() && l.prefers(c, best) {
			best = c
		}
	}
	return best
}

// prefers reports whether c goes before one that is earlier in the queue, or nil.
func (l *lane) prefers(c, earlier *Claim) bool {
	if earlier == nil {
		return true
	}
	if c.stake.used == earlier.stake.used {
		return l.newestNext
	}
	return c.stake.used < earlier.stake.used
}
