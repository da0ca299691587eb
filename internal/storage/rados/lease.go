package rados

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"osdtarget/internal/storage/disk"
)

// The lease has two parts. A lock that expires says when another may take over.
// Safety needs no clock: an attribute names the one client that may write, and
// a client puts itself there only after it has fenced the one before; see fence.go.
const (
	leaseObject     = "lease"
	writerAttribute = "writer"
	nobody          = "nobody"

	leaseTime     = 10 * time.Second
	renewInterval = 2 * time.Second
	retryInterval = 250 * time.Millisecond
)

// errBlocklisted is how Ceph answers a client that is fenced.
const errBlocklisted = syscall.ESHUTDOWN

// lease is a client that has the right to write.
type lease struct {
	address string
	expires atomic.Pointer[time.Time]
	// alive ends with the lease, and its cause says why.
	alive    context.Context
	end      context.CancelCauseFunc
	renewing sync.WaitGroup
	// inDoubt is set once a write to a data pool has timed out, and so may yet land.
	inDoubt atomic.Bool

	inUse  sync.RWMutex // keeps the client open under a request
	client client
	// stamper is the client for every object but the lease.
	stamper *stamper
}

func takeLease(ctx context.Context, c client) (*lease, error) {
	l := &lease{client: c}
	for giveUp := time.Now().Add(leaseTime + time.Second); ; time.Sleep(retryInterval) {
		err := l.lock(false)
		if err == nil {
			break
		}
		if !errors.Is(err, syscall.EBUSY) {
			return nil, fmt.Errorf("cannot take the lease: %w", err)
		}
		if ctx.Err() != nil || time.Now().After(giveUp) {
			return nil, disk.ErrLocked
		}
	}
	if err := l.becomeWriter(); err != nil {
		return nil, fmt.Errorf("cannot fence the target that had the store: %w", err)
	}
	l.alive, l.end = context.WithCancelCause(context.Background())
	l.renewing.Go(l.renew)
	return l, nil
}

func (l *lease) lock(renew bool) error {
	expires := time.Now().Add(leaseTime) // before the request, so never later than Ceph thinks
	err := l.client.lock(leaseObject, leaseTime, renew)
	if err == nil {
		l.expires.Store(&expires)
	}
	return err
}

func (l *lease) becomeWriter() (err error) {
	if l.address, err = l.client.address(); err != nil {
		return err
	}
	former, err := optionalAttribute(l.client, leaseObject, writerAttribute)
	if err != nil {
		return err
	}
	now, err := succeed(l.client, former, l.address)
	l.stamper = newStamper(l.client, now)
	return err
}

func (l *lease) renew() {
	for {
		select {
		case <-l.alive.Done():
			return
		case <-time.After(renewInterval):
		}
		if err := l.lock(true); err != nil {
			l.lose("cannot renew the lease: " + err.Error())
		}
	}
}

// lose only quotes the cause, so that nobody takes it for a missing file or a full disk.
func (l *lease) lose(cause string) { l.end(fmt.Errorf("%w: %s", ErrLost, cause)) }

func (l *lease) err() error {
	if time.Now().After(*l.expires.Load()) {
		l.lose("the lease ran out")
	}
	return context.Cause(l.alive)
}

// try makes a request whose failure ends the lease only if it shows that the client is fenced.
func (l *lease) try(request func(client) error) error {
	l.inUse.RLock()
	defer l.inUse.RUnlock()
	if err := l.err(); err != nil {
		return err
	}
	err := request(l.stamper)
	if err == nil {
		return nil
	}
	if errors.Is(err, errBlocklisted) || errors.Is(err, syscall.ECANCELED) {
		l.lose(err.Error())
	}
	return cmp.Or(l.err(), err)
}

// do makes a request. Any failure that leaves its outcome in doubt ends the lease.
func (l *lease) do(request func(client) error) error {
	err := l.try(request)
	isAnswer := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO) || disk.IsFull(err)
	if err == nil || isAnswer {
		return err
	}
	l.lose(err.Error())
	return l.err()
}

// release closes the client. A lease that was lost or is in doubt stays on record, so that the next writer fences it.
func (l *lease) release() (err error) {
	l.inUse.Lock()
	defer l.inUse.Unlock()
	if l.client == nil {
		return fs.ErrClosed
	}
	held := l.err() == nil
	l.end(fs.ErrClosed)
	l.renewing.Wait()
	if held && l.inDoubt.Load() {
		err = l.client.unlock(leaseObject)
	} else if held {
		if err = l.client.apply(leaseObject, change{swaps: []swap{{name: writerAttribute, old: l.address, new: nobody}}}); err == nil {
			err = l.client.unlock(leaseObject)
		}
	}
	l.client.close()
	l.client = nil
	return err
}
