package scsi

import "crypto/rand"

const tokenLen = 32

// renewToken gives the nexus a new security token. Running commands keep the old one.
func (n *Nexus) renewToken() {
	token := make([]byte, tokenLen)
	_, _ = rand.Read(token) // it never fails
	n.token.Store(&token)
}

// hasKeys reports whether the unit checks signatures, and so has a use for security tokens.
func (t *Target) hasKeys() bool {
	unit, canTell := t.unit.(interface{ HasKeys() bool })
	return canTell && unit.HasKeys()
}

// needsWrapping reports whether a primary command runs only within one that the unit has checked.
func (t *Target) needsWrapping(c *primaryCommand) bool {
	isOpenToAll := c.always || c.Code == opTestUnitReady || isTunnel(c.Code)
	if isOpenToAll {
		return false
	}
	unit, canTell := t.unit.(interface{ RootIsSecured() bool })
	return canTell && unit.RootIsSecured()
}

func isTunnel(code uint8) bool { return code == opSubmit || code == opFetch }
