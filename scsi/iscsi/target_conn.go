package iscsi

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"osdtarget/internal/memory/budget"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxRejectsLogged keeps one session from flooding the log.
const maxRejectsLogged = 16

var errLoggedOut = errors.New("logged out")

// conn is the target's end of a connection, and so of a session.
//
// One goroutine reads. It never runs a command and never writes, so pings and
// aborts are heard whatever else goes on. Workers run the commands, and the
// sender's goroutine writes the replies.
type conn struct {
	server   *Server
	socket   net.Conn
	out      *pdu.Sender
	watchdog *watchdog
	// helpers are the workers, the task management requests that wait for them, the watchdog and dispatchWhenGranted.
	helpers sync.WaitGroup
	gone    chan struct{}

	memory *budget.Account
	// These get a token when memory is granted to a task in the set, or to the reader.
	taskGranted, readerGranted chan struct{}
	heldUp                     atomic.Bool // the reader has waited for memory
	pace                       pace        // belongs to Server.dropStalled

	// Only the reading goroutine changes these.
	log       *slog.Logger
	in        *pdu.Reader
	text      keys.Exchange
	textLen   int           // of the login, or of this exchange
	textClaim *budget.Claim // nil while the text is short
	lastText  pdu.Mark
	// catchingUp is set when the reader's wait for memory times out, and lasts until the peer
	// has acknowledged refusedAt, the StatSN that followed. Meanwhile the reader does not wait again.
	catchingUp bool
	refusedAt  uint32
	sawBarrier bool // spares most sessions the search for one
	rejects    int
	gapTimer   *time.Timer // nil until a numbered request is rejected
	nexus      *scsi.Nexus // nil in a discovery session
	tsih       pdu.TSIH
	cid        uint16

	// These are fixed before the server learns of the session.
	port    initiatorPort
	user    string
	arrival uint64

	mu                         sync.Mutex
	phase                      phase
	params                     keys.Params
	statSN, expCmdSN, maxCmdSN uint32
	lastTransferTag            uint32
	lastQueued                 pdu.Mark
	tasks                      []*task // oldest first
	idle                       []*worker
	managing                   int // task management requests not yet answered
	logoutOverdue              bool
	drained                    chan struct{} // not nil while a logout waits for the last answer
}

type phase uint8

const (
	loggingIn phase = iota
	serving
	draining
	closing
)

func newConn(s *Server, socket net.Conn) *conn {
	w := &watchdog{socket: socket}
	return &conn{
		server: s, socket: socket, watchdog: w, in: pdu.NewReader(w), out: pdu.NewSender(socket),
		gone: make(chan struct{}), params: keys.Defaults(),
		memory: s.memory.NewAccount(), taskGranted: make(chan struct{}, 1), readerGranted: make(chan struct{}, 1),
		log: s.cfg.Log.With("peer", socket.RemoteAddr().String()),
	}
}

// serve is the whole life of the connection.
func (c *conn) serve() {
	defer close(c.gone)
	var sender sync.WaitGroup
	sender.Go(func() {
		if err := c.out.Run(); err != nil {
			_ = c.socket.Close()
		}
		// Nothing more can be answered, so the reader stops too.
		_ = c.socket.SetReadDeadline(time.Now())
	})
	if err := c.login(); err == nil {
		c.log.Debug("session started", "discovery", c.nexus == nil)
		ended := make(chan struct{})
		c.helpers.Go(func() { c.reapIfSilent(ended) })
		c.helpers.Go(func() { c.dispatchWhenGranted(ended) })
		c.log.Debug("session ended", "cause", c.readRequests())
		close(ended)
	} else if !errors.Is(err, io.EOF) && !c.server.isStopped() {
		c.log.Warn("login failed", "error", err)
	}

	c.stopTasks()
	_ = c.socket.SetWriteDeadline(time.Now().Add(closeTimeout))
	c.out.Close()
	sender.Wait()
	c.hangUp()
	c.helpers.Wait()
	c.server.removeSession(c)
	if c.nexus != nil {
		_ = c.nexus.Close()
	}
}

func (c *conn) reapIfSilent(ended <-chan struct{}) {
	if err := c.watchdog.watch(ended, c.out, c.ping); err != nil {
		c.log.Warn("dropped a session", "error", err)
		_ = c.socket.Close()
	}
}

// hangUp lets the peer close first. Closing a socket with unread input resets
// it, which can destroy the last replies on their way.
func (c *conn) hangUp() {
	if tcp, ok := c.socket.(interface{ CloseWrite() error }); ok && tcp.CloseWrite() == nil {
		_ = c.socket.SetReadDeadline(time.Now().Add(closeTimeout))
		_, _ = io.Copy(io.Discard, c.socket)
	}
	_ = c.socket.Close()
}

func (c *conn) readRequests() error {
	defer c.endText()
	defer c.forgetGap()
	var wide budget.Claim
	defer wide.Release()
	c.memory.Open(&wide, budget.ReadBuffers, pdu.WideBuffer)
	if c.nexus != nil && wide.Keep() {
		c.in.Widen()
	}
	for {
		err := c.in.NextHeader(keys.OurSegment)
		if err == nil {
			err = c.handle(&c.in.Header)
		}
		switch {
		case errors.Is(err, pdu.ErrDataDigest):
			// The request has had no effect, and its CmdSN stays free (section 7.8).
			c.reject(pdu.DataDigestError, err.Error())
			err = nil
		case errors.Is(err, pdu.ErrHeaderDigest), errors.Is(err, errGap):
			c.log.Warn("dropped a session", "error", err)
		case errors.Is(err, pdu.ErrTooLong):
			c.reject(pdu.ProtocolError, err.Error())
		}
		if err != nil {
			return err
		}
		if c.out.Backlog() > maxBacklog {
			c.awaitSender()
		}
	}
}

// awaitSender keeps a peer that does not read from piling up replies.
func (c *conn) awaitSender() {
	c.mu.Lock()
	last := c.lastQueued
	c.mu.Unlock()
	c.awaitWritten(last)
}

func (c *conn) awaitWritten(mark pdu.Mark) {
	if written := c.out.Pending(mark); written != nil {
		<-written
	}
}

// handle acts on one PDU. A handler takes the data segment before it does anything
// else, since that may be damaged. Any other error ends the connection.
func (c *conn) handle(h *pdu.Header) error {
	var handler func(*conn, *pdu.Header) error
	needsUnit := false
	switch h.Opcode() {
	case pdu.DataOut:
		return c.onDataOut(h)
	case pdu.Command:
		handler, needsUnit = (*conn).onCommand, true
	case pdu.TaskRequest:
		handler, needsUnit = (*conn).onTaskRequest, true
	case pdu.NOPOut:
		handler = (*conn).onNOP
	case pdu.TextRequest:
		handler = (*conn).onText
	case pdu.LogoutRequest:
		handler = (*conn).onLogout
	case pdu.LoginRequest:
		return c.discardAndReject(pdu.ProtocolError, "the session is logged in already")
	default:
		return c.discardAndReject(pdu.CommandNotSupported, "the opcode is not supported")
	}
	switch due, inWindow := c.checkCmdSN(h); {
	case !inWindow: // dropped silently, as section 4.2.2.1 demands
		return c.in.Discard()
	case !due:
		return errGap
	case needsUnit && c.nexus == nil:
		return c.discardAndReject(pdu.ProtocolError, "a discovery session has no logical units")
	}
	return handler(c, h)
}

// queueLocked numbers a PDU and puts it in line. The caller kicks the sender.
func (c *conn) queueLocked(p pdu.PDU) {
	h := &p.Header
	h.Set(pdu.ExpCmdSN, c.expCmdSN)
	h.Set(pdu.MaxCmdSN, c.maxCmdSN)
	if h.UsesStatSN() {
		h.Set(pdu.StatSN, c.statSN)
		c.statSN++
	} else if h.Opcode() != pdu.DataIn {
		h.Set(pdu.StatSN, c.statSN)
	}
	c.lastQueued = c.out.Queue(p)
}

func (c *conn) send(p pdu.PDU) pdu.Mark {
	defer c.out.Kick()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queueLocked(p)
	return c.lastQueued
}

func (c *conn) discardAndReject(reason pdu.Outcome, why string) error {
	err := c.in.Discard()
	if err == nil {
		c.reject(reason, why)
	}
	return err
}

// reject refuses the current PDU. The session goes on.
func (c *conn) reject(reason pdu.Outcome, why string) {
	refused := c.in.Header
	c.rejects++
	if c.rejects <= maxRejectsLogged {
		c.log.Warn("rejected a PDU", "opcode", int(refused.Opcode()), "why", why)
	}
	h := pdu.New(pdu.Reject, pdu.Final, pdu.NoTag)
	h.SetOutcome(reason)
	c.send(pdu.PDU{Header: h, Data: refused[:]})
	c.watchGap(&refused)
}
