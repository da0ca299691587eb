package iscsi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"osdtarget/internal/memory/budget"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/chap"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	defaultMaxSessions = 1024
	// maxPendingLogins is how many connections may be open that have no session yet.
	maxPendingLogins = 1024
)

// ServerConfig configures a [Server]. A zero field takes its default.
type ServerConfig struct {
	// IQN is the target's name. The default is [DefaultIQN].
	IQN string
	// Log hears of sessions and of what peers do wrong. The default discards.
	Log *slog.Logger
	// MaxSessions is how many sessions may be logged in at once, up to 65,535. The default is 1,024.
	MaxSessions int
	// MaxSockets is how many connections may be open, with a session or without. Past it, the oldest that
	// has not logged in is closed. It must be more than MaxSessions, and the default is 1,024 more.
	MaxSockets int
	// LoginTimeout is how long a connection has to log in. The default is 15 seconds.
	LoginTimeout time.Duration
	// Users, if there are any, makes every login prove one of them by CHAP, for
	// discovery too. Its name becomes the session's [scsi.Initiator.User].
	Users []Credential
	// Mutual is what the target proves to an initiator that asks for mutual CHAP.
	Mutual Credential
	// AllowedInitiators, if there are any, are the only initiator names that may log in
	// or discover. An initiator can claim any name, so this does not replace Users.
	AllowedInitiators []string
	// Advertise is the host:port that discovery reports, for a target behind a port forward.
	// The default is the address that the initiator reached.
	Advertise string
}

// Server is an iSCSI target.
type Server struct {
	target   *scsi.Target
	cfg      ServerConfig
	stopped  chan struct{} // closed by Shutdown, under mu
	serving  sync.WaitGroup
	arrivals atomic.Uint64 // counts the logins that have asked for a session
	memory   *budget.Budget
	workers  atomic.Int64 // of all sessions

	mu            sync.Mutex
	auth          chap.Target // what each login starts from
	listeners     map[*net.Listener]struct{}
	conns         map[*conn]struct{}
	pendingLogins []*conn       // oldest first
	lastClosed    chan struct{} // closed when the last of conns has gone
	sessions      map[pdu.TSIH]*conn
	ports         map[initiatorPort]*conn
	lastTSIH      pdu.TSIH
}

// NewServer returns a server for target.
func NewServer(target *scsi.Target, cfg ServerConfig) (*Server, error) {
	cfg.IQN = cmp.Or(cfg.IQN, DefaultIQN)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	cfg.MaxSessions = cmp.Or(cfg.MaxSessions, defaultMaxSessions)
	cfg.MaxSockets = cmp.Or(cfg.MaxSockets, cfg.MaxSessions+maxPendingLogins)
	cfg.LoginTimeout = cmp.Or(cfg.LoginTimeout, defaultLoginTimeout)
	if err := checkOwnName(cfg.IQN); err != nil {
		return nil, err
	}
	if cfg.MaxSessions < 0 || cfg.MaxSessions > math.MaxUint16 {
		return nil, fmt.Errorf("a limit of %d sessions is not from 1 to %d", cfg.MaxSessions, math.MaxUint16)
	}
	if cfg.MaxSockets <= cfg.MaxSessions {
		return nil, fmt.Errorf("a limit of %d sockets leaves none to log in on beside %d sessions", cfg.MaxSockets, cfg.MaxSessions)
	}
	if cfg.LoginTimeout < 0 {
		return nil, fmt.Errorf("the login timeout of %v is negative", cfg.LoginTimeout)
	}
	cfg.AllowedInitiators = slices.Clone(cfg.AllowedInitiators)
	for _, name := range cfg.AllowedInitiators {
		if err := checkPeerName(name); err != nil {
			return nil, err
		}
	}
	advertised, err := checkAdvertised(cfg.Advertise)
	if err != nil {
		return nil, err
	}
	cfg.Advertise = advertised
	users, err := checkCredentials(cfg.Mutual, cfg.Users...)
	if err != nil {
		return nil, err
	}
	return &Server{
		target: target, cfg: cfg, auth: chap.Target{Users: users, Own: cfg.Mutual.chap}, stopped: make(chan struct{}), ports: map[initiatorPort]*conn{},
		memory: budget.New(), listeners: map[*net.Listener]struct{}{}, conns: map[*conn]struct{}{}, sessions: map[pdu.TSIH]*conn{},
	}, nil
}

// Serve accepts connections until l fails for good, or until Shutdown, after
// which it returns nil. It closes l.
func (s *Server) Serve(l net.Listener) error {
	const firstPause, longestPause = 5 * time.Millisecond, time.Second
	defer func() {
		_ = l.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, &l)
	}()
	s.mu.Lock()
	s.listeners[&l] = struct{}{}
	s.mu.Unlock()
	for pause := firstPause; !s.isStopped(); {
		socket, err := l.Accept()
		switch {
		case err == nil:
			pause = firstPause
			s.start(socket)
		case s.isStopped():
		case isTemporary(err):
			s.cfg.Log.Warn("cannot accept a connection for now", "error", err, "pause", pause)
			select {
			case <-time.After(pause):
			case <-s.stopped:
			}
			pause = min(2*pause, longestPause)
		default:
			return fmt.Errorf("accepting iSCSI connections: %w", err)
		}
	}
	return nil
}

func isTemporary(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && (errno.Temporary() || slices.Contains(
		[]syscall.Errno{syscall.ENOBUFS, syscall.ENOMEM, syscall.ECONNABORTED, syscall.ECONNRESET, syscall.EPROTO}, errno))
}

func (s *Server) isStopped() bool {
	select {
	case <-s.stopped:
		return true
	default:
		return false
	}
}

func (s *Server) start(socket net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isStopped() {
		_ = socket.Close()
		return
	}
	if len(s.conns) == 0 {
		lastClosed := make(chan struct{})
		s.lastClosed = lastClosed
		s.serving.Go(func() { s.dropStalled(lastClosed) })
	}
	if len(s.pendingLogins) >= min(maxPendingLogins, s.cfg.MaxSockets-len(s.sessions)) {
		// To turn the new one away instead would let idle connections lock everyone out.
		oldest := s.pendingLogins[0]
		s.cfg.Log.Warn("too many connections have not logged in; closing the oldest", "peer", oldest.socket.RemoteAddr().String())
		_ = oldest.socket.Close()
		s.forgetPendingLoginLocked(oldest)
	}
	c := newConn(s, socket)
	s.conns[c], s.pendingLogins = struct{}{}, append(s.pendingLogins, c)
	s.serving.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forgetPendingLoginLocked(c)
		delete(s.conns, c)
		if len(s.conns) == 0 {
			close(s.lastClosed)
		}
	})
}

func (s *Server) forgetPendingLoginLocked(c *conn) {
	s.pendingLogins = slices.DeleteFunc(s.pendingLogins, func(other *conn) bool { return other == c })
}

// Shutdown stops accepting, asks every initiator to log out, and lets the commands in flight
// finish and answer. An initiator that does not log out loses its connection after 2 seconds, or
// when its commands have ended. If ctx ends first, Shutdown aborts those commands and
// returns ctx.Err(). Either way no command is running once it has returned.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if !s.isStopped() {
		close(s.stopped)
	}
	for l := range s.listeners {
		_ = (*l).Close()
	}
	conns := slices.Collect(maps.Keys(s.conns))
	s.mu.Unlock()

	for _, c := range conns {
		c.drain()
	}
	var err error
	for _, c := range conns {
		select {
		case <-c.gone:
		case <-ctx.Done():
			err = ctx.Err()
			c.cutOff()
		}
	}
	s.serving.Wait()
	return err
}
