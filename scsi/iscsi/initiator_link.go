package iscsi

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// link is the initiator's end of one connection, from login until it breaks.
//
// Callers queue their commands and wait. Only the goroutine that has the turn to
// read ends a call, so nothing can be writing to a buffer whose call has ended.
type link struct {
	socket       net.Conn
	in           *pdu.Reader
	out          *pdu.Sender
	watchdog     *watchdog
	params       keys.Params // fixed after login
	abortTimeout time.Duration
	// window holds a token for each CmdSN that the target allows and nobody has taken.
	window           chan struct{}
	broken           atomic.Bool   // the link takes no more commands
	leaving          chan struct{} // closed when the target asks for a logout, at askedAt
	ended            chan struct{} // closed when no goroutine is left, at endedAt
	askedAt, endedAt time.Time
	// spareCalls is not global, because a call's channel may not leave a testing/synctest bubble.
	spareCalls sync.Pool

	turn readTurn
	// Only the goroutine that has the turn changes these.
	maxCmdSN, lastToken uint32
	expStatSN           atomic.Uint32

	mu        sync.Mutex
	err       error // why the link broke
	loggedOut bool
	cmdSN     uint32
	lastTag   uint32
	calls     map[uint32]*call
	aborts    map[uint32]uint32 // from the tag of an ABORT TASK to that of its command
}

// maxTokens bounds the work of taking in a huge window. The rest of it is taken in as replies arrive.
const maxTokens = 1024

func newLink(socket net.Conn, abortTimeout time.Duration) *link {
	w := &watchdog{socket: socket}
	return &link{
		socket: socket, watchdog: w, in: pdu.NewReader(w), out: pdu.NewSender(socket),
		params: keys.Defaults(), abortTimeout: abortTimeout, cmdSN: 1, turn: newReadTurn(),
		window: make(chan struct{}, maxTokens), leaving: make(chan struct{}), ended: make(chan struct{}),
		calls: map[uint32]*call{}, aborts: map[uint32]uint32{},
	}
}

func (l *link) start() {
	l.in.Widen()
	go func() {
		defer close(l.ended)
		var helpers sync.WaitGroup
		dropped := make(chan struct{})
		helpers.Go(func() {
			if err := l.watchdog.watch(dropped, l.out, l.ping); err != nil {
				l.drop(err)
			}
		})
		helpers.Go(func() {
			if err := l.out.Run(); err != nil {
				// Statuses that have arrived are still worth reading.
				l.refuseCalls(lost(err))
				_ = l.socket.SetReadDeadline(time.Now().Add(closeTimeout))
			}
		})
		l.drop(l.readForAll())
		l.out.Close()
		close(dropped)
		helpers.Wait()
		l.mu.Lock()
		defer l.mu.Unlock()
		for _, c := range l.calls {
			l.endLocked(c, l.err)
		}
		l.endedAt = time.Now()
	}()
}

// ping asks for a NOP-In (section 11.18).
func (l *link) ping() pdu.Mark {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := pdu.NewImmediate(pdu.NOPOut, pdu.Final, l.newTagLocked())
	h.Set(pdu.TransferTag, pdu.NoTag)
	return l.queueLocked(pdu.PDU{Header: h})
}

// refuseCalls marks the link as broken. The first reason stays.
func (l *link) refuseCalls(reason error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = reason
		l.broken.Store(true)
	}
}

// drop breaks the connection, which ends every call.
func (l *link) drop(cause error) {
	l.refuseCalls(lost(cause))
	_ = l.socket.Close()
}

func lost(cause error) error { return fmt.Errorf("%w: %w", ErrConnectionLost, plainCause(cause)) }

// plainCause strips the addresses from a network error. It also hides io.EOF,
// which a caller could take for the end of its own data.
func plainCause(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the other end closed the connection")
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

// close logs out, and returns when the link has ended.
func (l *link) close() {
	l.refuseCalls(ErrClosed)
	l.mu.Lock()
	l.logOutLocked()
	l.mu.Unlock()
	l.turn.wantReader()
	l.awaitOrDrop(l.ended, closeTimeout, "the logout")
}

// awaitOrDrop waits for something that the end of the link also brings about.
func (l *link) awaitOrDrop(event <-chan struct{}, limit time.Duration, what string) {
	select {
	case <-event:
	case <-time.After(limit):
		l.drop(fmt.Errorf("the target did not complete %s within %v", what, limit))
		<-event
	}
}

func (l *link) newTagLocked() uint32 {
	for l.lastTag = pdu.NextTag(l.lastTag); l.calls[l.lastTag] != nil; {
		l.lastTag = pdu.NextTag(l.lastTag)
	}
	return l.lastTag
}

// queueLocked numbers a PDU and puts it in line. The caller kicks the sender.
func (l *link) queueLocked(p pdu.PDU) pdu.Mark {
	p.Header.Set(pdu.ExpStatSN, l.expStatSN.Load())
	if p.Header.Opcode() != pdu.DataOut {
		p.Header.Set(pdu.CmdSN, l.cmdSN)
		if !p.Header.Immediate() {
			l.cmdSN++
		}
	}
	return l.out.Queue(p)
}

// noteNumbers takes in the sequence numbers of a target's PDU (section 4.2.2).
func (l *link) noteNumbers(h *pdu.Header) {
	if h.UsesStatSN() {
		l.expStatSN.Store(h.Get(pdu.StatSN) + 1)
	}
	if limit := h.Get(pdu.MaxCmdSN); pdu.Before(l.maxCmdSN, limit) && !pdu.Before(limit, h.Get(pdu.ExpCmdSN)-1) {
		l.maxCmdSN = limit
	}
	for l.lastToken != l.maxCmdSN && len(l.window) < maxTokens {
		l.lastToken++
		l.window <- struct{}{}
	}
}
