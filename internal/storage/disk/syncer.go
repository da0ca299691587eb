package disk

import (
	"sync"
	"sync/atomic"
)

// Syncer lets the writers of one file share syncs, and skips a sync that has
// nothing to do. The zero value is ready and clean.
type Syncer struct {
	written atomic.Uint64
	synced  atomic.Uint64

	mu      sync.Mutex
	running chan struct{} // closed when the sync in progress ends; nil if there is none
}

// Wrote notes a change. Call it after the change is made.
func (s *Syncer) Wrote() { s.written.Add(1) }

// Dirty reports whether a change has been noted that no sync has covered.
func (s *Syncer) Dirty() bool { return s.synced.Load() < s.written.Load() }

// Mark returns a token for the changes so far, to give to [Syncer.Covered].
func (s *Syncer) Mark() uint64 { return s.written.Load() }

// Covered notes that the changes up to mark have become durable.
func (s *Syncer) Covered(mark uint64) {
	for {
		synced := s.synced.Load()
		if synced >= mark || s.synced.CompareAndSwap(synced, mark) {
			return
		}
	}
}

// Sync returns once every change noted before the call is durable. It calls
// flush unless another caller's flush does the job.
func (s *Syncer) Sync(flush func() error) error {
	for need := s.Mark(); s.synced.Load() < need; {
		s.mu.Lock()
		running := s.running
		if running == nil {
			s.running = make(chan struct{})
		}
		s.mu.Unlock()
		if running == nil {
			return s.lead(flush)
		}
		<-running
	}
	return nil
}

func (s *Syncer) lead(flush func() error) error {
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		close(s.running)
		s.running = nil
	}()
	mark := s.Mark()
	if err := flush(); err != nil {
		return err
	}
	s.Covered(mark)
	return nil
}
