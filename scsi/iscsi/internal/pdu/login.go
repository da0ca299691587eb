package pdu

import (
	"encoding/binary"
	"fmt"
)

// Stage is a stage of login (section 11.12.3).
type Stage uint8

const (
	Security    Stage = 0
	Operational Stage = 1
	FullFeature Stage = 3
)

// Stay returns the flags of a login PDU that remains in its stage.
func Stay(current Stage) Flags { return Flags(current << 2) }

// Move returns the flags of a login PDU that asks for the next stage, or grants it.
func Move(current, next Stage) Flags { return Transit | Stay(current) | Flags(next) }

// ISID is the initiator's half of a session's identity.
type ISID [6]byte

// TSIH is the target's half. Zero asks for a new session.
type TSIH uint16

func (h *Header) CurrentStage() Stage { return Stage(h[1] >> 2 & 3) }
func (h *Header) NextStage() Stage    { return Stage(h[1] & 3) }
func (h *Header) MinVersion() uint8   { return h[3] }

func (h *Header) ISID() ISID      { return ISID(h[8:]) }
func (h *Header) SetISID(id ISID) { copy(h[8:], id[:]) }

func (h *Header) TSIH() TSIH      { return TSIH(binary.BigEndian.Uint16(h[14:])) }
func (h *Header) SetTSIH(id TSIH) { binary.BigEndian.PutUint16(h[14:], uint16(id)) }

// CID names the connection in a login or logout request.
func (h *Header) CID() uint16 { return binary.BigEndian.Uint16(h[20:]) }

func (h *Header) LoginStatus() LoginStatus     { return LoginStatus(binary.BigEndian.Uint16(h[36:])) }
func (h *Header) SetLoginStatus(s LoginStatus) { binary.BigEndian.PutUint16(h[36:], uint16(s)) }

// LoginStatus is the status class and detail of a login response (section
// 11.13.5). All but zero are errors.
type LoginStatus uint16

const (
	MovedForNow          LoginStatus = 0x0101
	MovedForGood         LoginStatus = 0x0102
	InitiatorError       LoginStatus = 0x0200
	AuthenticationFailed LoginStatus = 0x0201
	Forbidden            LoginStatus = 0x0202
	TargetNotFound       LoginStatus = 0x0203
	UnsupportedVersion   LoginStatus = 0x0205
	TooManyConnections   LoginStatus = 0x0206
	MissingParameter     LoginStatus = 0x0207
	BadSessionType       LoginStatus = 0x0209
	NoSuchSession        LoginStatus = 0x020A
	InvalidDuringLogin   LoginStatus = 0x020B
	ServiceUnavailable   LoginStatus = 0x0301
	OutOfResources       LoginStatus = 0x0302
)

var loginStatusWords = map[LoginStatus]string{
	MovedForNow:          "the target has moved for now",
	MovedForGood:         "the target has moved",
	InitiatorError:       "the request is malformed",
	AuthenticationFailed: "authentication failed",
	Forbidden:            "this initiator is not allowed in",
	TargetNotFound:       "there is no such target",
	UnsupportedVersion:   "the iSCSI version is not supported",
	TooManyConnections:   "the session has too many connections",
	MissingParameter:     "a required key is missing",
	BadSessionType:       "the session type is not supported",
	NoSuchSession:        "there is no such session",
	InvalidDuringLogin:   "the request is not valid during login",
	ServiceUnavailable:   "the target is not in service",
	OutOfResources:       "the target has no room for another session or login",
}

func (s LoginStatus) Error() string {
	if words, ok := loginStatusWords[s]; ok {
		return words
	}
	return fmt.Sprintf("login status %04Xh", uint16(s))
}
