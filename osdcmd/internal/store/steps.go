package store

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// rowsPerStep is how many rows long work changes between chances for other commands to run.
	rowsPerStep = 256
	// maxCourtesy is the longest that long work stands back after a step.
	maxCourtesy = 10 * time.Millisecond
)

// watchedMutex tells its holder whether somebody has had to wait.
type watchedMutex struct {
	sync.Mutex
	wasWanted atomic.Bool
}

func (m *watchedMutex) Lock() {
	if !m.TryLock() {
		m.wasWanted.Store(true)
		m.Mutex.Lock()
	}
}

// Repeat calls step until done reports true. If a step keeps other commands
// waiting, they then get about as much time as it took.
func (s *Store) Repeat(ctx context.Context, done func() bool, step func() error) error {
	for !done() {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.mu.wasWanted.Store(false)
		start := time.Now()
		if err := step(); err != nil {
			return err
		}
		if s.mu.wasWanted.Load() && !done() {
			time.Sleep(min(time.Since(start), maxCourtesy))
		}
	}
	return nil
}
