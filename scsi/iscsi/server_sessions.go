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
// deadline to end (section 6.3.5). A connection that reinstates another keeps
// that one's handle, and otherwise kept is 0.
func (s *Server) addSession(c *conn, kept pdu.TSIH, deadline time.Time) (pdu.TSIH, error) {
	c.arrival = s.arrivals.Add(1)
	for {
		tsih, old, err := s.tryAddSession(c, kept)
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
func (s *Server) tryAddSession(c *conn, kept pdu.TSIH) (pdu.TSIH, *conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch old := s.ports[c.port]; {
	case s.isStopped():
		return 0, nil, pdu.ServiceUnavailable
	case !s.admitsLocked(c.user):
		return 0, nil, fmt.Errorf("%w: the CHAP users changed during the login", pdu.AuthenticationFailed)
	case kept != 0 && s.sessions[kept] != old: // the port or the handle has gone to another session meanwhile
		return 0, nil, pdu.NoSuchSession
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
	tsih := kept
	if tsih == 0 {
		tsih = s.newTSIHLocked()
	}
	s.sessions[tsih] = c
	s.forgetPendingLoginLocked(c)
	if c.port != (initiatorPort{}) {
		s.ports[c.port] = c
	}
	return tsih, nil, nil
}

func (s *Server) newTSIHLocked() pdu.TSIH {
	for s.lastTSIH++; s.lastTSIH == 0 || s.sessions[s.lastTSIH] != nil; {
		s.lastTSIH++
	}
	return s.lastTSIH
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

// findSession returns the normal session that has both this port and this handle, or nil.
func (s *Server) findSession(port initiatorPort, tsih pdu.TSIH) *conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.ports[port]; c == s.sessions[tsih] {
		return c
	}
	return nil
}

func (s *Server) allSessions() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.sessions))
}
