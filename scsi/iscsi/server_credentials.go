package iscsi

import (
	"errors"
	"slices"

	"osdtarget/scsi/iscsi/internal/chap"
)

// SetCredentials replaces [ServerConfig.Users] and [ServerConfig.Mutual] for the logins that start from
// now on, and closes the sessions of whoever is not among users. The others' sessions go on, even
// if their secret is new. There must be a user, so that this never opens a target to all. An error changes nothing.
func (s *Server) SetCredentials(users []Credential, mutual Credential) error {
	if len(users) == 0 {
		return errors.New("there is no CHAP user, which would let anybody in")
	}
	checked, err := checkCredentials(mutual, users...)
	if err != nil {
		return err
	}
	for _, c := range s.replaceAuth(chap.Target{Users: checked, Own: mutual.chap}) {
		s.cfg.Log.Info("closing the session of a removed user", "user", c.user, "peer", c.socket.RemoteAddr().String())
		_ = c.socket.Close()
	}
	return nil
}

// replaceAuth returns the sessions that auth would not have admitted.
func (s *Server) replaceAuth(auth chap.Target) (revoked []*conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.auth = auth
	for _, c := range s.sessions {
		if !s.admitsLocked(c.user) {
			revoked = append(revoked, c)
		}
	}
	return revoked
}

// newAuth returns the target's part in a new login.
func (s *Server) newAuth() chap.Target {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.auth
}

func (s *Server) admitsLocked(user string) bool {
	return len(s.auth.Users) == 0 || slices.ContainsFunc(s.auth.Users, func(known chap.Credential) bool { return known.Name == user })
}
