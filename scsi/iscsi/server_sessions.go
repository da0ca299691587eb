package iscsi

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"osdtarget/scsi/iscsi/internal/pdu"
)

// initiatorPort is what two normal sessions may not have in common (section 4.4.3).
// It is zero for a discovery session, which replaces nothing.
type initiatorPort struct {
	name string // in lower case
	isid pdu.ISID
}

// addSession gives a connection that has logged in its session handle. A session
// from the same initiator port is closed first, and its commands have until the
// deadline to end (section 6.3.5).
func (s *Server) addSession(c *conn, deadline time.Time) (pdu.TSIH, error) {
	c.arrival = s.arrivals.Add(1)
	for {
		tsih, old, err := s.tryAddSession(c)
		if old == nil {
			return tsih, err
		}
		c.log.Info("replacing a session", "old", old.socket.RemoteAddr().String())
		_ = old.socket.Close()
		select {
		case <-old.gone:
		case <-s.stopped:
		case <-time.After(time.Until(deadline)):
			return 0, fmt.Errorf("%w: a command of the session to be replaced is still running", pdu.ServiceUnavailable)
		}
	}
}

// tryAddSession returns a handle, the session that is in the way, or an error.
func (s *Server) tryAddSession(c *conn) (pdu.TSIH, *conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch old := s.ports[c.port]; {
	case s.isStopped():
		return 0, nil, pdu.ServiceUnavailable
	case !s.admitsLocked(c.user):
		return 0, nil, fmt.Errorf("%w: the CHAP users changed during the login", pdu.AuthenticationFailed)
	case old != nil && old.user != c.user:
		return 0, nil, fmt.Errorf("%w: another user has a session with this initiator name and ISID", pdu.Forbidden)
	case old != nil && old.arrival > c.arrival:
		// The initiator gave up on this login while it waited, and tried again.
		return 0, nil, fmt.Errorf("%w: a later login has taken the session", pdu.ServiceUnavailable)
	case old != nil:
		return 0, old, nil
	case len(s.sessions) >= s.cfg.MaxSessions:
		return 0, nil, pdu.OutOfResources
	}
	for s.lastTSIH++; s.lastTSIH == 0 || s.sessions[s.lastTSIH] != nil; {
		s.lastTSIH++
	}
	s.sessions[s.lastTSIH] = c
	s.forgetPendingLoginLocked(c)
	if c.port != (initiatorPort{}) {
		s.ports[c.port] = c
	}
	return s.lastTSIH, nil, nil
}

// removeSession is called once none of the session's commands runs.
func (s *Server) removeSession(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions[c.tsih] == c {
		delete(s.sessions, c.tsih)
		delete(s.ports, c.port)
	}
}

func (s *Server) hasSession(tsih pdu.TSIH) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sessions[tsih] != nil
}

func (s *Server) allSessions() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.sessions))
}
