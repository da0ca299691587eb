// Package budget shares out a target's memory among its sessions.
//
// A [Budget] is divided into lanes by the size of a transfer, so that small
// commands never queue behind large ones. Each session has an [Account], which
// may fill only its share of a lane. A [Claim] is all the memory that one command
// needs, and owns that command's buffers.
//
// A claim in the [Large] lane may be granted in steps, as its data arrives, so a
// transfer that is only announced holds next to nothing. A step is granted only
// while the whole rest of the claim is free. The claim that got the last step can
// therefore always finish, and claims cannot deadlock.
//
// Nothing here blocks, and nothing here takes memory back: the owner of an
// account that is [Account.InTheWay] decides whether it has had long enough.
package budget

import (
	"context"
	"sync"
	"time"

	"osdtarget/internal/memory/bufpool"
)

// Lane is a part of the budget.
type Lane uint8

// The lanes.
const (
	Small  Lane = iota // transfers of up to 64 KiB
	Medium             // up to 4 MiB
	Large
	Lobby       // commands that wait for one of the lanes above
	FirstBursts // data that came with commands that wait for the Large lane
	ReadBuffers // of connections
	Text        // long login and text requests
	laneCount
)

// LaneFor returns the lane of a command whose longest buffer has this length.
func LaneFor(size int) Lane {
	switch {
	case size <= bufpool.MaxHeap:
		return Small
	case size <= bufpool.MaxReused:
		return Medium
	}
	return Large
}

type limit struct {
	size  int
	share int // the most for one account
	floor int // what an account gets even if the lane is full
}

var limits = [laneCount]limit{
	Small:  {size: 16 << 20, share: 4 << 20, floor: 32 << 10},
	Medium: {size: 48 << 20, share: 24 << 20},
	// A share holds a command that moves 65 MiB each way, and leaves room for 65 MiB more.
	Large:       {size: 198 << 20, share: 131 << 20},
	Lobby:       {size: 8 << 20, share: 512 << 10, floor: 8 << 10},
	FirstBursts: {size: 17 << 20, share: 9 << 20},
	ReadBuffers: {size: 4 << 20, share: 4 << 20},
	Text:        {size: 4 << 20, share: 1 << 20},
}

// shortageLasts is how long a lane counts as short after it turned a claim away.
const shortageLasts = 5 * time.Second

// Budget is the memory of one target.
type Budget struct {
	mu    sync.Mutex
	lanes [laneCount]lane
}

// New returns a budget of which nothing is taken.
func New() *Budget {
	b := new(Budget)
	for i := range b.lanes {
		b.lanes[i].limit = limits[i]
	}
	return b
}

// Used returns how many bytes all claims hold.
func (b *Budget) Used() (bytes int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.lanes {
		bytes += b.lanes[i].used
	}
	return bytes
}

// Account is what one session holds. It needs no closing.
type Account struct {
	budget *Budget
	stakes [laneCount]stake
}

// NewAccount returns an account that holds nothing.
func (b *Budget) NewAccount() *Account {
	a := &Account{budget: b}
	for i := range a.stakes {
		a.stakes[i].lane = &b.lanes[i]
	}
	return a
}

// InTransit returns what the account holds, apart from what it got by [Claim.Keep].
func (a *Account) InTransit() (bytes int) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	for i := range a.stakes {
		bytes += a.stakes[i].used - a.stakes[i].kept
	}
	return bytes
}

// InTheWay reports whether memory in transit is in a lane that others are short of.
func (a *Account) InTheWay() bool {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	for i := range a.stakes {
		if s := &a.stakes[i]; s.used > s.kept && s.lane.isShort() {
			return true
		}
	}
	return false
}

type accountKey struct{}

// NewContext returns a context for commands that spend from a.
func NewContext(ctx context.Context, a *Account) context.Context {
	return context.WithValue(ctx, accountKey{}, a)
}

// FromContext returns the account of a command, or nil.
func FromContext(ctx context.Context) *Account {
	a, _ := ctx.Value(accountKey{}).(*Account)
	return a
}
