// Package iscsi carries SCSI commands over TCP, as RFC 7143 lays down, at error
// recovery level 0 and with one connection a session. It has both ends, and
// knows nothing of what the commands mean.
//
// A [Server] offers a [scsi.Target] to any initiator. Each session gets its own
// [scsi.Nexus] and runs up to 128 commands at once.
//
// [Dial] returns a [Session], which is a [scsi.Transport]. Call it from many
// goroutines, and their commands share the connection without waiting for each
// other. A command that may have run is never sent twice: after
// [ErrConnectionLost] only the caller knows whether it is safe to repeat. The next command
// logs in again, and like the first command of any session it meets a unit attention.
// A server that stops asks for a logout first, and the commands that it did not start wait for it to be back.
//
// Either end can demand that the other prove a [Credential] by CHAP. That guards
// the login alone: nothing is encrypted, and digests catch only accidents.
//
// All sessions of a server draw their buffers from one budget of memory. A command
// waits its turn for them, and a peer that sits on them while others wait is dropped.
//
// Both ends ping a peer that has been quiet for 10 seconds, and drop one that
// stays so for 30. A command may run for as long as it likes.
package iscsi

import (
	"errors"
	"time"
)

// DefaultIQN is the name of a target that is given no other.
const DefaultIQN = "iqn.2026-12.org.osdtarget:osd"

var (
	// ErrTargetNotFound means that the portal has no target of that name, or,
	// where none was named, that it does not have exactly one.
	ErrTargetNotFound = errors.New("target not found")
	// ErrAuthentication means that one end did not prove to the other who it is.
	ErrAuthentication = errors.New("authentication failed")
	// ErrNotAllowed means that the target does not admit an initiator of this name.
	ErrNotAllowed = errors.New("initiator not allowed")
	// ErrLoginRefused means that the target turned the login down for another reason.
	ErrLoginRefused = errors.New("login refused")
	// ErrConnectionLost means that no status arrived, so the command may or may not have run.
	ErrConnectionLost = errors.New("iSCSI connection lost")
	// ErrClosed means that the session was closed before the command had a status.
	ErrClosed = errors.New("iSCSI session closed")
)

const (
	defaultLoginTimeout = 15 * time.Second
	// closeTimeout is how long either end waits for the other to take its leave.
	closeTimeout = 500 * time.Millisecond
	// maxCDB is the longest CDB that SPC defines.
	maxCDB = 260
	// maxBacklog is more unsent PDUs than a peer can cause while it keeps reading.
	maxBacklog = 2 * commandWindow
)
