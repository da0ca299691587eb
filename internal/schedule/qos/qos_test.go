package qos

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

type load struct {
	locker  Class
	clients int
	think   time.Duration
}

// served runs loads for 8 seconds on a device that takes 1 ms for each command,
// one at a time, and returns the share of that time which each got.
func served(t *testing.T, reservations func() map[Class]Reservation, loads ...load) []float64 {
	shares := make([]float64, len(loads))
	synctest.Test(t, func(t *testing.T) {
		var s Scheduler
		var clients sync.WaitGroup
		done, device, reserved := make([]atomic.Int64, len(loads)), make(chan struct{}, 1), reservations()
		ctx, cancel := context.WithTimeout(t.Context(), 8*time.Second)
		defer cancel()
		for i, l := range loads {
			for range l.clients {
				clients.Go(func() {
					for ; ctx.Err() == nil; time.Sleep(l.think) {
						if turn, err := s.Wait(ctx, reserved, l.locker); err == nil {
							device <- struct{}{}
							time.Sleep(time.Millisecond)
							<-device
							done[i].Add(1)
							turn.End()
						}
					}
				})
			}
		}
		clients.Wait()
		for i := range loads {
			shares[i] = float64(done[i].Load()) / 8000
		}
	})
	return shares
}

func reserving(percents ...int) func() map[Class]Reservation {
	return func() map[Class]Reservation {
		all := map[Class]Reservation{}
		for i, percent := range percents {
			all[Class(i+1)] = Reservation{Percent: percent}
		}
		return all
	}
}

func TestShares(t *testing.T) {
	reader, crowd := load{locker: 1, clients: 1}, load{locker: 9, clients: 8}
	assert.InDeltaSlice(t, []float64{0.11, 0.89}, served(t, reserving(), reader, crowd), 0.02, "no reservation")
	assert.InDeltaSlice(t, []float64{0.55, 0.45}, served(t, reserving(50), reader, crowd), 0.02, "half, and a ninth of the rest")
	assert.InDeltaSlice(t, []float64{0.2, 0.7, 0.1}, served(t, reserving(20, 70), reader, load{locker: 2, clients: 2}, crowd), 0.03)
	assert.InDeltaSlice(t, []float64{1}, served(t, reserving(90), crowd), 0.01, "idle slots are given away")
	assert.InDeltaSlice(t, []float64{1}, served(t, reserving(10), reader), 0.01, "a share is no ceiling")
	assert.Greater(t, served(t, reserving(100), reader, crowd)[1], 0.005, "nobody starves")
}

func TestAnOccasionalCommandNeedNotWaitForItsSlot(t *testing.T) {
	shares := served(t, reserving(50), load{1, 1, 49 * time.Millisecond}, load{locker: 9, clients: 2})
	assert.InDelta(t, 0.02, shares[0], 0.002)
	assert.Greater(t, shares[1], 0.8)
}

func TestAReservationLapses(t *testing.T) {
	shares := served(t, func() map[Class]Reservation {
		return map[Class]Reservation{1: {80, time.Now().Add(4 * time.Second)}}
	}, load{locker: 1, clients: 1}, load{locker: 9, clients: 9})
	assert.InDelta(t, (0.8+0.2*0.1+0.1)/2, shares[0], 0.04)
}

func TestALockerWaitsAWhileForAnothersLastCommand(t *testing.T) {
	for lasts, want := range map[time.Duration]time.Duration{
		Cycle/2 + 30*time.Millisecond: Cycle/2 + 30*time.Millisecond,
		time.Minute:                   Cycle/2 + maxOverrun,
	} {
		synctest.Test(t, func(t *testing.T) {
			var s Scheduler
			reserved, start := reserving(50, 50)(), time.Now()
			first, err := s.Wait(t.Context(), reserved, 1)
			assert.NoError(t, err)
			time.AfterFunc(lasts, first.End)
			second, err := s.Wait(t.Context(), reserved, 2)
			assert.NoError(t, err)
			assert.Equal(t, want, time.Since(start))
			second.End()
			time.Sleep(lasts)
		})
	}
}
