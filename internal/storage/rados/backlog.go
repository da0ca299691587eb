package rados

import (
	"bytes"
	"sync"
	"sync/atomic"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

// backlog is the journal's writes that have returned, but that Ceph does not have yet. A store makes
// them one at a time under its one lock, so a round trip for each would limit all its commands together.
//
// Every other change sends the backlog first. So a kill that loses it leaves what a slightly earlier kill would have.
type backlog struct {
	isAllowed atomic.Bool
	sender    disk.Syncer

	mu     sync.Mutex
	writes []edit // to the journal's first stripe
}

// AllowBacklog lets writes to the journal return before Ceph has them, so that they share requests.
// From then on the caller must call [FS.Settle] before it tells anyone of a change, or of what it has read.
func (s *FS) AllowBacklog() { s.backlog.isAllowed.Store(true) }

// Settle returns once Ceph has every write to the journal so far. If it fails, the FS is lost.
func (s *FS) Settle() error { return s.backlog.sender.Sync(s.sendBacklog) }

func (s *FS) sendBacklog() error {
	s.backlog.mu.Lock()
	writes := s.backlog.writes
	s.backlog.writes = nil
	s.backlog.mu.Unlock()
	if len(writes) == 0 { // the request before has taken them
		return s.Err()
	}
	if err := s.apply(ownStripeObject(sqlite.JournalName, 0), change{mustExist: true, edits: writes}); err != nil {
		s.lease.lose("cannot write the journal: " + err.Error()) // it is too late to refuse the transactions
	}
	return s.Err()
}

func (n *node) isJournal() bool { return n.name == sqlite.JournalName }

// overwrite makes a write that does not grow the file.
func (n *node) overwrite(e edit) error {
	b := &n.fs.backlog
	// Within one stripe, the backlog arrives whole or not at all.
	mayWait := n.isJournal() && b.isAllowed.Load() && e.end() <= stripeLen
	if !mayWait {
		return n.write(e)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writes = appendCopy(b.writes, e)
	b.sender.Wrote()
	return nil
}

// appendCopy adds a copy of e to some writes, as part of the last if it continues that.
func appendCopy(writes []edit, e edit) []edit {
	if last := len(writes) - 1; last >= 0 && writes[last].end() == e.offset {
		writes[last].data = append(writes[last].data, e.data...)
		return writes
	}
	return append(writes, edit{offset: e.offset, data: bytes.Clone(e.data)})
}
