package scsi

import (
	"sync"
	"sync/atomic"
	"time"
)

// Limits on the results that wait for FETCH.
const (
	resultLifetime    = time.Minute
	maxSessionResults = 1024
	maxSessionBytes   = MaxTransfer
	maxTargetBytes    = 2 * MaxTransfer
)

type tunnelResult struct {
	data, sense []byte
	made        time.Time
	expiry      *time.Timer
}

// tunnelResults are one session's results, and the room reserved for those on their way.
type tunnelResults struct {
	targetBytes *atomic.Int64

	mu      sync.Mutex
	byTag   map[Tag]*tunnelResult
	running int
	bytes   int
	closed  bool
}

// reserve makes room for a result before its command runs, so that a refusal loses nothing.
func (r *tunnelResults) reserve(size int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.bytes+size > maxSessionBytes || len(r.byTag)+r.running >= maxSessionResults && !r.dropOldestEmpty() {
		return false
	}
	if r.targetBytes.Add(int64(size)) > maxTargetBytes {
		r.targetBytes.Add(-int64(size))
		return false
	}
	r.running++
	r.bytes += size
	return true
}

// dropOldestEmpty lets a client that never fetches, because its commands return no data, go on.
func (r *tunnelResults) dropOldestEmpty() bool {
	var oldest *tunnelResult
	var oldestTag Tag
	for tag, kept := range r.byTag {
		if len(kept.data) == 0 && (oldest == nil || kept.made.Before(oldest.made)) {
			oldest, oldestTag = kept, tag
		}
	}
	if oldest != nil {
		r.dropLocked(oldestTag)
	}
	return oldest != nil
}

func (r *tunnelResults) giveBack(size int) {
	r.bytes -= size
	r.targetBytes.Add(-int64(size))
}

// keep turns a reservation into a result.
func (r *tunnelResults) keep(tag Tag, kept *tunnelResult, reserved int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running--
	if r.closed {
		r.giveBack(reserved)
		return
	}
	r.giveBack(reserved - len(kept.data))
	r.dropLocked(tag)
	if r.byTag == nil {
		r.byTag = map[Tag]*tunnelResult{}
	}
	kept.made, kept.expiry = time.Now(), time.AfterFunc(resultLifetime, func() { r.dropIf(tag, kept) })
	r.byTag[tag] = kept
}

func (r *tunnelResults) find(tag Tag) *tunnelResult {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byTag[tag]
}

func (r *tunnelResults) drop(tag Tag) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropLocked(tag)
}

// dropIf drops a result unless its tag has been used again.
func (r *tunnelResults) dropIf(tag Tag, kept *tunnelResult) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byTag[tag] == kept {
		r.dropLocked(tag)
	}
}

func (r *tunnelResults) dropLocked(tag Tag) {
	if kept := r.byTag[tag]; kept != nil {
		kept.expiry.Stop()
		r.giveBack(len(kept.data))
		delete(r.byTag, tag)
	}
}

func (r *tunnelResults) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for tag := range r.byTag {
		r.dropLocked(tag)
	}
}
