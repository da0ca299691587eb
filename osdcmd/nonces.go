package osdcmd

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	// maxNonces is how many are remembered. Beyond that the oldest are forgotten, a bucket of nonceBucket milliseconds at a time.
	maxNonces   = 1 << 18
	nonceBucket = 16
	// nonceLead is how far the stored bound is kept ahead of the nonces, so that storing it is rare.
	nonceLead = 250 * time.Millisecond
)

type nonce [wire.NonceLen]byte

func (n nonce) time() attrdb.Millis { return attrdb.Millis(wire.Uint(n[:6])) }

// nonceTable refuses a nonce that has been used, also before a restart.
type nonceTable struct {
	mu      sync.Mutex
	buckets map[attrdb.Millis]map[nonce]struct{}
	count   int
	// Nonces up to floor may have been forgotten, and none has been after newest.
	floor, newest attrdb.Millis

	// bound is stored durably, and is the next start's floor. raising is held to change it.
	bound   atomic.Int64
	raising sync.Mutex
}

// start takes the bound that an earlier run has stored. After a crash that is a little ahead, which is waited out.
func (t *nonceTable) start(bound, now attrdb.Millis) {
	t.buckets, t.floor, t.newest = map[attrdb.Millis]map[nonce]struct{}{}, bound, bound
	t.bound.Store(int64(bound))
	if ahead := time.Duration(bound+1-now) * time.Millisecond; ahead <= nonceLead+time.Millisecond {
		time.Sleep(ahead)
	}
}

// use accepts the nonce of a verified command once.
func (t *nonceTable) use(s *store.Store, n nonce, window store.PartitionPolicy) error {
	now := s.Now()
	if n.time() < now-window.OldestNonce || n.time() > now+window.NewestNonce {
		return outOfRange(now, "the nonce's time is %v from the device's clock", time.Duration(n.time()-now)*time.Millisecond)
	}
	if err := t.remember(n, now); err != nil || int64(n.time()) <= t.bound.Load() {
		return err
	}
	t.raising.Lock()
	defer t.raising.Unlock()
	if int64(n.time()) <= t.bound.Load() {
		return nil
	}
	bound := n.time() + attrdb.Millis(nonceLead.Milliseconds())
	err := s.SetNonceBound(bound)
	if err == nil {
		t.bound.Store(int64(bound))
	}
	return err
}

func outOfRange(now attrdb.Millis, format string, args ...any) error {
	e := wire.Refuse(scsi.IllegalRequest, scsi.NonceOutOfRange, format, args...)
	e.Info, e.HasInfo = uint64(now), true
	return e
}

func (t *nonceTable) remember(n nonce, now attrdb.Millis) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n.time() <= t.floor {
		return outOfRange(now, "the device has forgotten the nonces up to %d, and takes only later ones", t.floor)
	}
	index := n.time() / nonceBucket
	if _, seen := t.buckets[index][n]; seen {
		return wire.Refuse(scsi.IllegalRequest, scsi.NonceNotUnique, "the nonce has been used before")
	}
	if t.buckets[index] == nil {
		t.buckets[index] = map[nonce]struct{}{}
	}
	t.buckets[index][n] = struct{}{}
	t.count, t.newest = t.count+1, max(t.newest, n.time())
	if t.count > maxNonces {
		t.forgetOldest()
	}
	return nil
}

// forgetOldest makes room for many, so that the buckets are seldom sorted.
func (t *nonceTable) forgetOldest() {
	for _, index := range slices.Sorted(maps.Keys(t.buckets)) {
		if t.count <= maxNonces-maxNonces/8 {
			return
		}
		t.count, t.floor = t.count-len(t.buckets[index]), max(t.floor, (index+1)*nonceBucket-1)
		delete(t.buckets, index)
	}
}

// stop lowers the stored bound to what was really used.
func (t *nonceTable) stop(s *store.Store) error {
	if int64(t.newest) >= t.bound.Load() {
		return nil
	}
	return s.SetNonceBound(t.newest)
}
