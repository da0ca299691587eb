package store

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Claim asks for the lock of one object. The lock of the root or a partition
// covers all that is in it.
type Claim struct {
	Key       Key
	Exclusive bool
}

// Locks are the locks that one command holds. The zero value holds none.
type Locks struct {
	table  *lockTable
	held   []heldLock
	inline [3]heldLock
}

type heldLock struct {
	lock   *lock
	weight int64
}

// exclusiveWeight is all of a lock; a shared holder takes 1.
const exclusiveWeight = 1 << 30

// A lock is a semaphore because that serves waiters in order and lets them give up.
type lock struct {
	key   Key
	sem   *semaphore.Weighted
	users int
}

type lockTable struct {
	mu    sync.Mutex
	locks map[Key]*lock
	spare []*lock
}

// Lock takes the claimed locks into l, with shared locks on whatever contains
// them. Every command takes its locks at once and in key order, so none deadlock.
func (s *Store) Lock(ctx context.Context, l *Locks, claims ...Claim) error {
	var inline [6]Claim
	all := append(inline[:0], Claim{})
	for i, c := range claims {
		if i == 0 || c.Key.Partition != claims[i-1].Key.Partition {
			all = append(all, Claim{Key: Key{Partition: c.Key.Partition}})
		}
		all = append(all, c)
	}
	slices.SortFunc(all, func(a, b Claim) int { return compareKeys(a.Key, b.Key) })
	l.table, l.held = &s.locks, l.inline[:0]
	weight := int64(1)
	for i, c := range all {
		if c.Exclusive {
			weight = exclusiveWeight
		}
		if i+1 < len(all) && all[i+1].Key == c.Key {
			continue
		}
		lock := s.locks.use(c.Key)
		l.held = append(l.held, heldLock{lock: lock})
		if !lock.sem.TryAcquire(weight) {
			if err := lock.sem.Acquire(ctx, weight); err != nil {
				l.Release()
				return err
			}
		}
		l.held[len(l.held)-1].weight, weight = weight, 1
	}
	return nil
}

func compareKeys(a, b Key) int {
	return cmp.Or(cmp.Compare(a.Partition, b.Partition), cmp.Compare(a.ID, b.ID))
}

// Release gives up the locks, if any are held.
func (l *Locks) Release() {
	if len(l.held) == 0 {
		return
	}
	for _, h := range l.held {
		h.lock.sem.Release(h.weight)
	}
	t := l.table
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, h := range l.held {
		if h.lock.users--; h.lock.users == 0 {
			delete(t.locks, h.lock.key)
			if len(t.spare) < 1024 {
				t.spare = append(t.spare, h.lock)
			}
		}
	}
	l.held = nil
}

func (t *lockTable) use(key Key) *lock {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.locks[key]
	if l == nil {
		if n := len(t.spare); n > 0 {
			l, t.spare = t.spare[n-1], t.spare[:n-1]
		} else {
			l = &lock{sem: semaphore.NewWeighted(exclusiveWeight)}
		}
		if t.locks == nil {
			t.locks = map[Key]*lock{}
		}
		l.key, t.locks[key] = key, l
	}
	l.users++
	return l
}
