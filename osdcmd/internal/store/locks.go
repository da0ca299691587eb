package store

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"osdtarget/attrdb"
)

// Claim asks for the lock of one object. The lock of the root or a partition covers all that is in it.
//
// Each partition also has a gate, which whoever changes anything in it passes before taking
// any other lock but the root's. Closing the gate keeps the partition steady, and lets readers in.
type Claim struct {
	Key       Key
	Exclusive bool
	// Changes is for a shared claim that changes the partition all the same, such as by adding an object.
	Changes bool
	// Steady closes the partition's gate, and takes no lock within it.
	Steady bool
	// EvenUnfinished is for those who finish a partition's stopped job, or remove the partition.
	EvenUnfinished bool
}

// Locks are the locks that one command holds. The zero value holds none.
type Locks struct {
	table  *lockTable
	held   []heldLock
	inline [4]heldLock
}

type heldLock struct {
	request
	lock *lock
	// weight is 0 until the lock has been granted.
	weight int64
}

// exclusiveWeight is all of a lock; a shared holder takes 1.
const exclusiveWeight = 1 << 30

// rank orders the kinds of lock.
type rank uint8

const (
	rootLock rank = iota
	gate
	objectLock
)

type lockName struct {
	rank rank
	key  Key
}

type request struct {
	lockName
	exclusive bool
}

// excludesMany reports whether r keeps every other writer out of a partition.
func (r request) excludesMany() bool { return r.exclusive && r.key.ID == 0 }

// A lock is a semaphore because that serves waiters in order and lets them give up.
type lock struct {
	sem   *semaphore.Weighted
	users int
}

type lockTable struct {
	mu    sync.Mutex
	locks map[lockName]*lock
	spare []*lock
	// wholePartitions counts those who have, or wait for, a whole partition or the root.
	wholePartitions atomic.Int32
}

// Lock takes the claimed locks into l, with shared locks on whatever contains
// them. Every command takes its locks at once and in order, so none deadlock.
func (s *Store) Lock(ctx context.Context, l *Locks, claims ...Claim) error {
	var inline [8]request
	requests := append(inline[:0], request{})
	for _, c := range claims {
		requests = c.appendRequests(requests)
	}
	slices.SortFunc(requests, func(a, b request) int { return cmp.Or(cmp.Compare(a.rank, b.rank), compareKeys(a.key, b.key)) })
	l.table, l.held = &s.locks, l.inline[:0]
	for len(requests) > 0 {
		r := requests[0]
		for ; len(requests) > 0 && requests[0].lockName == r.lockName; requests = requests[1:] {
			r.exclusive = r.exclusive || requests[0].exclusive
		}
		if err := l.acquire(ctx, r); err != nil {
			return err
		}
	}
	err := s.checkFinished(claims)
	if err != nil {
		l.Release()
	}
	return err
}

func (c Claim) appendRequests(requests []request) []request {
	add := func(rank rank, key Key, exclusive bool) {
		if key == (Key{}) {
			rank = rootLock
		}
		requests = append(requests, request{lockName: lockName{rank: rank, key: key}, exclusive: exclusive})
	}
	partition := Key{Partition: c.Key.Partition}
	needsGate := c.Exclusive || c.Changes || c.Steady
	if needsGate {
		add(gate, partition, c.Steady && partition.Partition != 0)
	}
	if c.Steady {
		return requests
	}
	if c.Key.ID != 0 {
		add(objectLock, partition, false)
	}
	add(objectLock, c.Key, c.Exclusive)
	return requests
}

// Exclude adds the exclusive lock of a partition to locks that are all from steady claims, that one's among them.
func (l *Locks) Exclude(ctx context.Context, partition attrdb.ID) error {
	return l.acquire(ctx, request{lockName: lockName{rank: objectLock, key: Key{Partition: partition}}, exclusive: true})
}

// MayChange reports whether the locks let their holder change a partition.
func (l *Locks) MayChange(partition attrdb.ID) bool {
	name := lockName{rank: gate, key: Key{Partition: partition}}
	return slices.ContainsFunc(l.held, func(h heldLock) bool { return h.lockName == name })
}

// acquire adds a lock, or releases all.
func (l *Locks) acquire(ctx context.Context, r request) error {
	weight := int64(1)
	if r.exclusive {
		weight = exclusiveWeight
	}
	if r.excludesMany() {
		l.table.wholePartitions.Add(1)
	}
	lock := l.table.use(r.lockName)
	l.held = append(l.held, heldLock{request: r, lock: lock})
	if !lock.sem.TryAcquire(weight) {
		if err := lock.sem.Acquire(ctx, weight); err != nil {
			l.Release()
			return err
		}
	}
	l.held[len(l.held)-1].weight = weight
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
	t := l.table
	for _, h := range l.held {
		h.lock.sem.Release(h.weight)
		if h.excludesMany() {
			t.wholePartitions.Add(-1)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, h := range l.held {
		t.stopUsing(h.lockName, h.lock)
	}
	l.held = nil
}

func (t *lockTable) use(name lockName) *lock {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.locks[name]
	if l == nil {
		l = t.newLock()
		t.locks[name] = l
	}
	l.users++
	return l
}

func (t *lockTable) newLock() *lock {
	n := len(t.spare)
	if n == 0 {
		return &lock{sem: semaphore.NewWeighted(exclusiveWeight)}
	}
	l := t.spare[n-1]
	t.spare = t.spare[:n-1]
	return l
}

func (t *lockTable) stopUsing(name lockName, l *lock) {
	const maxSpare = 1024
	l.users--
	if l.users > 0 {
		return
	}
	delete(t.locks, name)
	if len(t.spare) < maxSpare {
		t.spare = append(t.spare, l)
	}
}
