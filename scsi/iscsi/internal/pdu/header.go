// Package pdu turns iSCSI protocol data units (RFC 7143, section 11) into bytes
// and back, for target and initiator alike.
//
// A PDU is a 48-byte [Header], optional additional header segments ([AHS]) and
// an optional data segment. A [Reader] and a [Sender] own the framing: lengths,
// padding and digests. Neither judges what a PDU means, so tests can send illegal ones.
package pdu

import (
	"encoding/binary"

	"osdtarget/scsi"
)

// Opcode is the type of a PDU.
type Opcode uint8

// What initiators send.
const (
	NOPOut        Opcode = 0x00
	Command       Opcode = 0x01
	TaskRequest   Opcode = 0x02
	LoginRequest  Opcode = 0x03
	TextRequest   Opcode = 0x04
	DataOut       Opcode = 0x05
	LogoutRequest Opcode = 0x06
)

// What targets send.
const (
	NOPIn          Opcode = 0x20
	Response       Opcode = 0x21
	TaskResponse   Opcode = 0x22
	LoginResponse  Opcode = 0x23
	TextResponse   Opcode = 0x24
	DataIn         Opcode = 0x25
	LogoutResponse Opcode = 0x26
	R2T            Opcode = 0x31
	AsyncMessage   Opcode = 0x32
	Reject         Opcode = 0x3F
)

// Flags is the second byte of a header. What a bit means depends on the opcode.
type Flags uint8

// The flags, with the PDUs that have them.
const (
	Final         Flags = 0x80
	Transit       Flags = 0x80 // login
	Continue      Flags = 0x40 // login, text
	Read          Flags = 0x40 // command
	Write         Flags = 0x20 // command
	BidiOverflow  Flags = 0x10 // response
	BidiUnderflow Flags = 0x08 // response
	Overflow      Flags = 0x04 // response, Data-In
	Underflow     Flags = 0x02 // response, Data-In
	HasStatus     Flags = 0x01 // Data-In
)

// Field is the offset of a 32-bit field in a header.
type Field uint8

// The fields, with the PDUs that have them.
const (
	TaskTag        Field = 16
	TransferTag    Field = 20 // data, R2T, NOP, text
	ExpectedLength Field = 20 // command
	RefTaskTag     Field = 20 // task request
	CmdSN          Field = 24 // from initiators
	ExpStatSN      Field = 28 // from initiators
	RefCmdSN       Field = 32 // task request
	StatSN         Field = 24 // from targets
	ExpCmdSN       Field = 28 // from targets
	MaxCmdSN       Field = 32 // from targets
	DataSN         Field = 36 // data; the R2TSN of an R2T, the ExpDataSN of a response
	BufferOffset   Field = 40 // data, R2T
	BidiResidual   Field = 40 // response
	Residual       Field = 44 // response, Data-In
	DesiredLength  Field = 44 // R2T
)

// NoTag is the reserved value of task tags and transfer tags.
const NoTag uint32 = 0xFFFFFFFF

// NextTag returns the tag that follows last.
func NextTag(last uint32) uint32 { return (last + 1) % NoTag }

// Before compares sequence numbers, which wrap around (RFC 1982).
func Before(a, b uint32) bool { return int32(a-b) < 0 }

// Header is the basic header segment.
type Header [48]byte

const immediateBit = 0x40

// New returns a header that is zero but for these.
func New(op Opcode, flags Flags, taskTag uint32) Header {
	h := Header{byte(op), byte(flags)}
	h.Set(TaskTag, taskTag)
	return h
}

// NewImmediate is [New] for a request that takes no place in the command window.
func NewImmediate(op Opcode, flags Flags, taskTag uint32) Header {
	return New(op|immediateBit, flags, taskTag)
}

func (h *Header) Opcode() Opcode       { return Opcode(h[0] & 0x3F) }
func (h *Header) Immediate() bool      { return h[0]&immediateBit != 0 }
func (h *Header) Has(flags Flags) bool { return Flags(h[1])&flags == flags }
func (h *Header) Add(flags Flags)      { h[1] |= byte(flags) }

func (h *Header) Get(f Field) uint32        { return binary.BigEndian.Uint32(h[f:]) }
func (h *Header) Set(f Field, value uint32) { binary.BigEndian.PutUint32(h[f:], value) }

func (h *Header) LUN() scsi.LUN       { return scsi.LUN(binary.BigEndian.Uint64(h[8:])) }
func (h *Header) SetLUN(lun scsi.LUN) { binary.BigEndian.PutUint64(h[8:], uint64(lun)) }

// Outcome is the verdict of a response, or the reason of a reject.
func (h *Header) Outcome() Outcome     { return Outcome(h[2]) }
func (h *Header) SetOutcome(o Outcome) { h[2] = byte(o) }

func (h *Header) Status() scsi.Status     { return scsi.Status(h[3]) }
func (h *Header) SetStatus(s scsi.Status) { h[3] = byte(s) }

// Attribute is the task attribute of a command.
func (h *Header) Attribute() Attribute { return Attribute(h[1] & 0x07) }

// Function is what a task or logout request asks for.
func (h *Header) Function() Function { return Function(h[1] & 0x7F) }

// CDB is the first 16 bytes of a command's CDB.
func (h *Header) CDB() []byte { return h[32:] }

// DataLen is the length of the data segment, without its padding.
func (h *Header) DataLen() int { return int(h[5])<<16 | int(h[6])<<8 | int(h[7]) }

func (h *Header) ahsLen() int { return int(h[4]) * 4 }

func (h *Header) setLengths(ahs, data int) {
	h[4], h[5], h[6], h[7] = byte(ahs/4), byte(data>>16), byte(data>>8), byte(data)
}

// TakesCmdSN reports whether an initiator's PDU of the full feature phase takes a command sequence number for itself.
func (h *Header) TakesCmdSN() bool {
	switch h.Opcode() {
	case NOPOut, Command, TaskRequest, TextRequest, LogoutRequest:
		return !h.Immediate()
	}
	return false
}

// UsesStatSN reports whether a target's PDU takes a status sequence number for itself.
func (h *Header) UsesStatSN() bool {
	switch h.Opcode() {
	case R2T:
		return false
	case DataIn:
		return h.Has(HasStatus)
	case NOPIn:
		return h.Get(TaskTag) != NoTag
	}
	return true
}

func padding(length int) int { return -length & 3 }
