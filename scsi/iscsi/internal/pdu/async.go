package pdu

import (
	"encoding/binary"
	"time"
)

// Offsets and the one event of an asynchronous message that both ends know (section 11.9).
const (
	asyncEvent, asyncParameter3 = 36, 42
	logoutRequested             = 1
)

// AskForLogout returns the message with which a target asks to be logged out from within this time.
func AskForLogout(within time.Duration) Header {
	h := New(AsyncMessage, Final, NoTag)
	h[asyncEvent] = logoutRequested
	binary.BigEndian.PutUint16(h[asyncParameter3:], uint16(within/time.Second))
	return h
}

// AsksForLogout reports whether an asynchronous message is that of [AskForLogout].
func (h *Header) AsksForLogout() bool { return h[asyncEvent] == logoutRequested }
