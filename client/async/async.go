// Package async runs calls of package client in the background.
//
// A client already pipelines the calls of many goroutines on its one connection.
// This package adds the bookkeeping: [Submit] hands any call to a [Group], which
// starts them in order and keeps a bounded number in flight, and the [Request]
// that it returns can be polled, waited for, given a callback or cancelled.
//
// Cancelling stops only what has not started, because a call such as Put is
// several commands and must not be cut between them. So a request either ends
// with [ErrCanceled] and never ran, or runs to its end and has its own result.
package async

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"sync"
)

// maxWaiting is how many requests of a group may wait for their start.
const maxWaiting = 1 << 16

// ErrCanceled is the result of a request that never ran.
var ErrCanceled = errors.New("cancelled before it started")

// Group is some requests that run, and can be waited for and cancelled, together.
// It is safe for concurrent use, and there is nothing to close.
type Group struct {
	depth int
	room  chan struct{} // holds one for each that waits

	mu         sync.Mutex
	waiting    list.List // of *job
	workers    int
	unfinished int           // requests and callbacks
	idle       chan struct{} // closed while none is unfinished
	failure    error
	canceled   error
}

// job is the part of a request that does not depend on the type of its result.
type job struct {
	ctx      context.Context
	run      func(context.Context) error
	place    *list.Element // while it waits
	unwatch  func() bool
	canceled bool
	err      error
	done     chan struct{}
}

// NewGroup returns a group that runs up to depth calls at once, and at least one.
func NewGroup(depth int) *Group {
	g := &Group{depth: max(1, depth), room: make(chan struct{}, maxWaiting), idle: make(chan struct{})}
	close(g.idle)
	return g
}

// Request is a call that has been submitted. It is safe for concurrent use.
type Request[T any] struct {
	group *Group
	job   job
	value T
}

// Submit queues a call. It blocks only while 65,536 others wait in the group.
//
// The end of ctx acts as [Request.Cancel]. The context that call gets has the values
// of ctx and never ends, so a call that needs a time limit sets its own.
func Submit[T any](ctx context.Context, g *Group, call func(context.Context) (T, error)) *Request[T] {
	r := &Request[T]{group: g, job: job{ctx: ctx, done: make(chan struct{})}}
	r.job.run = func(ctx context.Context) (err error) {
		r.value, err = call(ctx)
		return err
	}
	g.submit(&r.job)
	return r
}

// Go is [Submit] for a call that returns only an error.
func (g *Group) Go(ctx context.Context, call func(context.Context) error) *Request[struct{}] {
	return Submit(ctx, g, func(ctx context.Context) (struct{}, error) { return struct{}{}, call(ctx) })
}

// Done is closed once the request has its result. Poll it with a select.
func (r *Request[T]) Done() <-chan struct{} { return r.job.done }

// Wait returns the result. If ctx ends first it returns that error, and the request goes on.
func (r *Request[T]) Wait(ctx context.Context) (value T, err error) {
	if err := await(ctx, r.job.done); err != nil {
		return value, err
	}
	return r.value, r.job.err
}

// Then calls back with the result, even [ErrCanceled], once and on a goroutine of its own.
func (r *Request[T]) Then(callback func(T, error)) {
	g := r.group
	g.mu.Lock()
	defer g.mu.Unlock()
	g.begin()
	go func() {
		<-r.job.done
		callback(r.value, r.job.err)
		g.mu.Lock()
		defer g.mu.Unlock()
		g.end()
	}()
}

// Cancel reports true if the request never ran and never will. Otherwise it has started, and runs to its end.
func (r *Request[T]) Cancel() bool { return r.group.cancel(&r.job) }

// Cancel cancels every request that has not started, and counts them.
func (g *Group) Cancel() (count int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for ; g.waiting.Len() > 0; count++ {
		g.drop(g.next())
	}
	return count
}

// Wait waits until no request or callback is left. It returns the group's first
// failure, or else [ErrCanceled] if any request never ran. A failure stops no
// other request. If ctx ends first it returns that error, and the requests go on.
func (g *Group) Wait(ctx context.Context) error {
	g.mu.Lock()
	idle := g.idle
	g.mu.Unlock()
	if err := await(ctx, idle); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return cmp.Or(g.failure, g.canceled)
}

// await prefers a result that is there to the end of ctx.
func await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return nil
	default:
		return ctx.Err()
	}
}

func (g *Group) submit(j *job) {
	hasRoom := false
	select {
	case g.room <- struct{}{}:
		hasRoom = true
	case <-j.ctx.Done():
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.begin()
	if !hasRoom {
		g.drop(j)
		return
	}
	j.place, j.unwatch = g.waiting.PushBack(j), context.AfterFunc(j.ctx, func() { g.cancel(j) })
	if g.workers < g.depth {
		g.workers++
		go g.work()
	}
}

func (g *Group) cancel(j *job) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if j.place != nil {
		g.drop(g.take(j.place))
	}
	return j.canceled
}

// work runs jobs until none waits. Whoever takes a job from the queue, under the lock, decides its fate.
func (g *Group) work() {
	g.mu.Lock()
	for g.waiting.Len() > 0 {
		j := g.next()
		if j.ctx.Err() != nil {
			g.drop(j)
			continue
		}
		g.mu.Unlock()
		err := j.run(context.WithoutCancel(j.ctx))
		g.mu.Lock()
		if g.failure == nil {
			g.failure = err
		}
		g.finish(j, err)
	}
	g.workers--
	g.mu.Unlock()
}

// The methods below need the lock.

func (g *Group) next() *job { return g.take(g.waiting.Front()) }

func (g *Group) take(place *list.Element) *job {
	j := g.waiting.Remove(place).(*job)
	j.place = nil
	j.unwatch()
	<-g.room
	return j
}

func (g *Group) drop(j *job) {
	j.canceled, g.canceled = true, ErrCanceled
	g.finish(j, ErrCanceled)
}

func (g *Group) finish(j *job, err error) {
	j.err, j.run = err, nil // the call may hold a large buffer
	close(j.done)
	g.end()
}

func (g *Group) begin() {
	g.unfinished++
	if g.unfinished == 1 {
		g.idle = make(chan struct{})
	}
}

func (g *Group) end() {
	g.unfinished--
	if g.unfinished == 0 {
		close(g.idle)
	}
}
