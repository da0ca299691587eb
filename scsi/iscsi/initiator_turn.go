package iscsi

import (
	"context"
	"time"
)

// standBackTime is how long the link's own reader leaves the turn to callers after
// the last call has ended. So it is also the longest that nobody reads the connection.
const standBackTime = 2 * time.Millisecond

// readTurn is the right to read from a link.
//
// The link has a goroutine that reads for all callers. But to hand a reply to its
// caller, Go wakes another thread, which can cost as much as a small command takes.
// So a caller whose command is the only one in flight reads for itself if it can.
type readTurn struct {
	// free holds a token while nobody has the turn.
	free chan struct{}
	// readerWanted holds a token if somebody waits for the link's own reader.
	readerWanted chan struct{}
	// err is what ended the reading. It belongs to whoever has the turn.
	err error
}

// newReadTurn returns a turn that the link's own reader has.
func newReadTurn() readTurn {
	return readTurn{free: make(chan struct{}, 1), readerWanted: make(chan struct{}, 1)}
}

func (t *readTurn) tryTake() bool {
	select {
	case <-t.free:
		return true
	default:
		return false
	}
}

func (t *readTurn) release() { t.free <- struct{}{} }

func (t *readTurn) wantReader() {
	select {
	case t.readerWanted <- struct{}{}:
	default:
	}
}

func (t *readTurn) forgetWanted() {
	select {
	case <-t.readerWanted:
	default:
	}
}

// readForAll is the link's own reader. It returns what ended the connection, and then keeps the turn.
func (l *link) readForAll() error {
	standBack := time.NewTimer(standBackTime)
	defer standBack.Stop()
	for l.turn.err == nil {
		l.turn.err = l.readReply()
		l.turn.forgetWanted() // whoever has asked so far is among the calls
		keepsTurn := l.turn.err != nil || l.hasCalls() || l.broken.Load()
		if keepsTurn {
			continue
		}
		l.turn.release()
		standBack.Reset(standBackTime)
		select {
		case <-l.turn.readerWanted:
		case <-standBack.C:
		}
		<-l.turn.free
	}
	return l.turn.err
}

// await returns when a call has ended. If ctx ends first, it has the command aborted.
func (l *link) await(ctx context.Context, c *call, isAlone bool) {
	if isAlone && l.turn.tryTake() {
		l.readOwnReply(ctx, c)
		return
	}
	l.turn.wantReader()
	select {
	case <-c.done:
	case <-ctx.Done():
		l.abort(c)
	}
}

// readOwnReply is await for a caller that has taken the turn.
func (l *link) readOwnReply(ctx context.Context, c *call) {
	aborted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		l.abort(c)
		close(aborted)
	})
	for l.turn.err == nil && l.isInFlight(c) {
		l.turn.err = l.readReply()
	}
	if l.turn.err != nil {
		l.turn.wantReader() // which ends the link, and with it the call
	}
	l.turn.release()
	if stop() {
		<-c.done
	} else {
		<-aborted
	}
}
