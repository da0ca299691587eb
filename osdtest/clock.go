package osdtest

import (
	"sync/atomic"
	"time"
)

// clock is the real time until a test sets it.
type clock struct{ set atomic.Pointer[time.Time] }

func (c *clock) now() time.Time {
	if set := c.set.Load(); set != nil {
		return *set
	}
	return time.Now()
}

// SetClock sets the device's clock, which then stands still. It gives timestamps and the times of versions and
// snapshots, and says when a reservation lapses. It has no say in timeouts or delays. The device holds times from 1970 on, in milliseconds.
func (t *Target) SetClock(now time.Time) { t.clock.set.Store(&now) }

// AdvanceClock is SetClock to so much later than the device's clock shows.
func (t *Target) AdvanceClock(by time.Duration) { t.SetClock(t.clock.now().Add(by)) }
