// Package qos shares a device's time among classes of commands.
//
// A class is a locker with a reservation, or everyone else. One class at a time
// holds the slot. In a locker's slot only its commands start, and in the other
// anyone's do. Each class has its share of a cycle to spend. One that is idle
// gives the slot away and keeps what it has left, and a new cycle starts as soon
// as everyone who wants the device has spent theirs.
package qos

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// Cycle is long enough that the commands which overlap a change of slot are a small part of it.
	Cycle = 400 * time.Millisecond
	// grace is how long a class keeps the slot between one command and its next.
	grace = 4 * time.Millisecond
	// maxOverrun is how long one locker waits for another's last commands.
	maxOverrun = Cycle / 4
)

// Class is the ID of a locker. 0 is everyone without a reservation.
type Class uint64

// Reservation is a share of the device.
type Reservation struct {
	Percent int
	// Until is when it lapses, or zero for never.
	Until time.Time
}

// InForce returns the share at this time.
func (r Reservation) InForce(now time.Time) int {
	if !r.Until.IsZero() && !now.Before(r.Until) {
		return 0
	}
	return r.Percent
}

// Scheduler is safe for concurrent use. The zero value is ready.
type Scheduler struct {
	// Calendar, if set, tells the time by which reservations lapse.
	Calendar func() time.Time

	mu      sync.Mutex
	classes map[Class]*class
	holder  *class
	since   time.Time // up to when the holder has been charged
	timer   *time.Timer
}

type class struct {
	reserved    bool
	share, left time.Duration
	running     int
	lastEnded   time.Time
	waiting     []chan struct{}
	// isOverrunning is set while the class has spent its share, and keeps the slot only for its commands to end.
	isOverrunning bool
}

// Turn is a command's permission to run. The zero value needs no ending.
type Turn struct {
	scheduler *Scheduler
	class     *class
}

// Wait returns when a command of this locker may start. The reservations are those of the whole device.
func (s *Scheduler) Wait(ctx context.Context, reservations map[Class]Reservation, locker Class) (Turn, error) {
	if len(reservations) == 0 {
		return Turn{}, nil
	}
	now := time.Now()
	s.mu.Lock()
	c := s.classOf(reservations, locker, now)
	hasSlot := c == s.holder && now.Sub(s.since) < c.left
	if hasSlot && c.reserved {
		c.running++
		s.mu.Unlock()
		return Turn{scheduler: s, class: c}, nil
	}
	admitted := make(chan struct{})
	c.waiting = append(c.waiting, admitted)
	s.schedule(now)
	s.mu.Unlock()
	select {
	case <-admitted:
		return Turn{scheduler: s, class: c}, nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(c.waiting, admitted); i >= 0 {
		c.waiting = slices.Delete(c.waiting, i, i+1)
	} else {
		c.running--
	}
	return Turn{}, ctx.Err()
}

// End says that the command has finished.
func (t Turn) End() {
	if t.scheduler == nil {
		return
	}
	t.scheduler.mu.Lock()
	defer t.scheduler.mu.Unlock()
	t.class.running, t.class.lastEnded = t.class.running-1, time.Now()
	if t.class.isOverrunning && t.class.running == 0 {
		t.scheduler.schedule(t.class.lastEnded)
	}
}

// classOf returns a locker's class, with its share brought up to date.
func (s *Scheduler) classOf(reservations map[Class]Reservation, locker Class, now time.Time) *class {
	if s.Calendar != nil {
		now = s.Calendar()
	}
	percent := reservations[locker].InForce(now)
	if percent == 0 {
		locker, percent = 0, 100
		for _, r := range reservations {
			percent -= r.InForce(now)
		}
	}
	share := Cycle * time.Duration(max(1, percent)) / 100 // even on a device that is all reserved, nobody starves
	if s.classes[locker] == nil {
		if s.classes == nil {
			s.classes = map[Class]*class{}
		}
		maps.DeleteFunc(s.classes, func(id Class, c *class) bool {
			return id != 0 && reservations[id].InForce(now) == 0 && len(c.waiting) == 0
		})
		s.classes[locker] = &class{reserved: locker != 0, left: share}
	}
	c := s.classes[locker]
	c.share = share
	return c
}

func (c *class) wantsSlot(now time.Time) bool {
	return len(c.waiting) > 0 || c.running > 0 || now.Sub(c.lastEnded) < grace
}

// schedule charges the holder, gives the slot to whoever should have it, and starts that one's commands.
func (s *Scheduler) schedule(now time.Time) {
	if s.holder != nil {
		s.holder.left -= s.heldFor(now)
		s.holder.isOverrunning = s.mustFinish(s.holder)
	}
	s.since = now
	if s.holder != nil && s.holder.isOverrunning {
		s.lookAgain(maxOverrun + s.holder.left)
		return
	}
	s.holder = s.choose(now)
	if s.holder == nil {
		for _, c := range s.classes {
			c.left = c.share
		}
		s.holder = s.choose(now)
	}
	if s.holder == nil {
		return
	}
	for _, c := range s.classes {
		switch {
		// Time that nobody has reserved is open to all, since a mix of work keeps the device busiest.
		case c == s.holder || !s.holder.reserved:
			c.admit()
		case len(c.waiting) > 0:
			s.lookAgain(min(s.holder.left, grace))
		}
	}
}

// mustFinish reports whether a locker's commands have to end before another locker's start. On a disk
// with one arm the two would otherwise take turns, and spend their slots on seeks.
func (s *Scheduler) mustFinish(holder *class) bool {
	isSpent := holder.left <= 0 && holder.left > -maxOverrun
	if !holder.reserved || !isSpent || holder.running == 0 {
		return false
	}
	for _, c := range s.classes {
		if c != holder && c.reserved && len(c.waiting) > 0 {
			return true
		}
	}
	return false
}

func (c *class) admit() {
	for _, admitted := range c.waiting {
		c.running++
		close(admitted)
	}
	c.waiting = nil
}

// heldFor returns how long the holder has had the slot since it was last charged, up to when it fell idle.
func (s *Scheduler) heldFor(now time.Time) time.Duration {
	if s.holder.running == 0 && now.Sub(s.holder.lastEnded) >= grace {
		now = s.holder.lastEnded.Add(grace)
	}
	return max(0, now.Sub(s.since))
}

// isCandidate reports whether a class has time left and a use for it. Only the holder keeps the slot between its commands.
func (s *Scheduler) isCandidate(c *class, now time.Time) bool {
	if c.left <= 0 {
		return false
	}
	if c == s.holder {
		return c.wantsSlot(now)
	}
	return len(c.waiting) > 0
}

// choose returns the class that should have the slot, or nil if all who want it have spent their share.
// It prefers reserved classes, and among equals the holder.
func (s *Scheduler) choose(now time.Time) (best *class) {
	rank := func(c *class) (rank int) {
		if c == nil || !s.isCandidate(c, now) {
			return 0
		}
		if c.reserved {
			rank += 2
		}
		if c == s.holder {
			rank++
		}
		return rank + 1
	}
	for _, c := range s.classes {
		if rank(c) > rank(best) {
			best = c
		}
	}
	return best
}

func (s *Scheduler) lookAgain(after time.Duration) {
	if s.timer != nil {
		s.timer.Reset(after)
		return
	}
	s.timer = time.AfterFunc(after, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.schedule(time.Now())
	})
}
