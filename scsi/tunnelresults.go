package scsi

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/internal/memory/budget"
	"osdtarget/internal/memory/bufpool"
)

// Limits on the results that wait for FETCH. The budget limits the bytes of a session.
const (
	resultLifetime    = time.Minute
	maxSessionResults = 1024
	maxTargetBytes    = 2 * MaxTransfer
	// crowdedLifetime is how long a result may lie untouched while others are short of its memory.
	crowdedLifetime = 5 * time.Second
	// resultCost is what a result needs besides its data.
	resultCost = 512
)

type tunnelResult struct {
	memory      *budget.Account
	claim       *budget.Claim
	data, sense []byte
	made, used  time.Time
	expiry      *time.Timer
}

// resize moves the data to a buffer of this length, if there is room for one.
func (k *tunnelResult) resize(length int) bool {
	claim := new(budget.Claim)
	k.memory.Open(claim, budget.LaneFor(length), resultCost+bufpool.Cost(length))
	if !claim.Keep() {
		return false
	}
	old, data := k.claim, claim.Buffer(length)
	copy(data, k.data)
	k.claim, k.data = claim, data
	old.Release()
	return true
}

// tunnelResults are one session's results, and the count of those on their way.
type tunnelResults struct {
	targetBytes *atomic.Int64

	mu      sync.Mutex
	memory  *budget.Account // for a transport that has no budget
	byTag   map[Tag]*tunnelResult
	running int
	closed  bool
}

// reserve makes room for a result before its command runs, so that a refusal loses
// nothing. It cannot wait for room, since the command holds memory already.
func (r *tunnelResults) reserve(ctx context.Context, size int) *tunnelResult {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.byTag)+r.running >= maxSessionResults && !r.dropOldestEmpty() {
		return nil
	}
	kept := &tunnelResult{memory: cmp.Or(budget.FromContext(ctx), r.memory)}
	if kept.memory == nil {
		r.memory = budget.New().NewAccount()
		kept.memory = r.memory
	}
	for !kept.resize(size) {
		if budget.LaneFor(size) != budget.Small || !r.dropOldestEmpty() {
			return nil
		}
	}
	if r.targetBytes.Add(int64(size)) > maxTargetBytes {
		r.free(kept)
		return nil
	}
	r.running++
	return kept
}

func (r *tunnelResults) free(kept *tunnelResult) {
	r.targetBytes.Add(-int64(len(kept.data)))
	kept.data = nil
	kept.claim.Release()
}

// dropOldestEmpty lets a client that never fetches, because its commands return no data, go on.
func (r *tunnelResults) dropOldestEmpty() bool {
	var oldest *tunnelResult
	var oldestTag Tag
	for tag, kept := range r.byTag {
		isOlder := oldest == nil || kept.made.Before(oldest.made)
		if len(kept.data) == 0 && isOlder {
			oldest, oldestTag = kept, tag
		}
	}
	if oldest != nil {
		r.dropLocked(oldestTag)
	}
	return oldest != nil
}

// keep turns a reservation into a result of this length.
func (r *tunnelResults) keep(tag Tag, kept *tunnelResult, length int) {
	r.targetBytes.Add(int64(length - len(kept.data)))
	kept.data = kept.data[:length]
	if 2*bufpool.Cost(length) < cap(kept.data) {
		kept.resize(length)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running--
	if r.closed {
		r.free(kept)
		return
	}
	r.dropLocked(tag)
	if r.byTag == nil {
		r.byTag = map[Tag]*tunnelResult{}
	}
	kept.made, kept.used = time.Now(), time.Now()
	kept.expiry = time.AfterFunc(crowdedLifetime, func() { r.expire(tag, kept) })
	r.byTag[tag] = kept
}

func (r *tunnelResults) drop(tag Tag) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropLocked(tag)
}

// expire drops a result whose time is up, or looks again in a second.
func (r *tunnelResults) expire(tag Tag, kept *tunnelResult) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.byTag[tag] != kept:
	case time.Since(kept.made) >= resultLifetime, time.Since(kept.used) >= crowdedLifetime && kept.claim.InTheWay():
		r.dropLocked(tag)
	default:
		kept.expiry.Reset(time.Second)
	}
}

func (r *tunnelResults) dropLocked(tag Tag) {
	if kept := r.byTag[tag]; kept != nil {
		kept.expiry.Stop()
		r.free(kept)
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
