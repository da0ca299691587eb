package iscsi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"osdtarget/scsi"
)

// Session is an initiator's session with one logical unit. It is safe for concurrent use.
type Session struct {
	initiator initiator
	addr      Address
	link      atomic.Pointer[link]
	// relinking is held while link is replaced or closed. It is a channel so that a wait for it can end.
	relinking chan struct{}
	// failure is why the latest new login failed, for those who waited for it.
	failure  atomic.Pointer[error]
	lifetime context.Context
	end      context.CancelFunc
}

var _ scsi.Transport = (*Session)(nil)

func newSession(in initiator, addr Address, l *link) *Session {
	s := &Session{initiator: in, addr: addr, relinking: make(chan struct{}, 1)}
	s.lifetime, s.end = context.WithCancel(context.Background())
	s.link.Store(l)
	return s
}

// Address returns what was dialled, with the port and the IQN filled in.
func (s *Session) Address() Address { return s.addr }

// Do runs one command on the session's LUN; cmd.LUN is not looked at.
//
// If ctx ends first, Do has the target abort the command, and returns ctx.Err()
// once the target says that it runs no more. A command that finishes all the
// same returns its status. If the target does not answer within AbortTimeout,
// the connection is dropped and the error is [ErrConnectionLost] as well.
//
// If the target asks for a logout, a command that it has not started is sent on
// the next session, for which Do waits up to RestartTimeout.
func (s *Session) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if len(cmd.CDB) == 0 || len(cmd.CDB) > maxCDB {
		return scsi.Result{}, fmt.Errorf("a CDB has 1 to %d bytes, not %d", maxCDB, len(cmd.CDB))
	}
	if size := max(len(cmd.DataOut), len(cmd.DataIn)); size > math.MaxUint32 {
		return scsi.Result{}, fmt.Errorf("a buffer of %d bytes is more than iSCSI can describe", size)
	}
	for range maxRestarts {
		if result, err := s.doOnLink(ctx, cmd); !errors.Is(err, errNotStarted) {
			return result, err
		}
	}
	return scsi.Result{}, fmt.Errorf("%w, in %d sessions in a row", errNotStarted, maxRestarts)
}

// doOnLink runs a command on the current link, or on a new one if that is broken.
func (s *Session) doOnLink(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if err := ctx.Err(); err != nil {
		return scsi.Result{}, err
	}
	l := s.link.Load()
	if l.broken.Load() {
		var err error
		if l, err = s.relink(ctx); err != nil {
			return scsi.Result{}, err
		}
	}
	return l.do(ctx, s.addr.LUN, cmd)
}

// relink logs in again, unless another goroutine has just tried.
func (s *Session) relink(ctx context.Context) (*link, error) {
	earlier := s.failure.Load()
	select {
	case s.relinking <- struct{}{}:
		defer func() { <-s.relinking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s.lifetime.Err() != nil {
		return nil, ErrClosed
	}
	old := s.link.Load()
	if !old.broken.Load() {
		return old, nil
	}
	if failure := s.failure.Load(); failure != earlier {
		return nil, *failure
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.lifetime, cancel)()
	l, err := s.initiator.reopenSession(ctx, old, s.addr.IQN)
	switch {
	case err == nil:
		s.link.Store(l)
	case s.lifetime.Err() != nil:
		err = ErrClosed
	case ctx.Err() == nil:
		s.failure.Store(&err)
	}
	return l, err
}

// Close logs out. Commands without a status by then fail with [ErrClosed].
func (s *Session) Close() error {
	s.end()
	s.relinking <- struct{}{}
	defer func() { <-s.relinking }()
	s.link.Load().close()
	return nil
}
