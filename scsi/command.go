// Package scsi is the part of SCSI that every device and transport shares:
// commands, status, sense data and the primary (SPC) commands.
//
// A device implements [LogicalUnit]. A [Target] puts it at LUN 0 and answers
// INQUIRY and its like on the unit's behalf. Each initiator talks to the target
// through its own [Nexus], which remembers that initiator's unit attentions.
//
// A client sends commands through a [Transport]. Package iscsi has one that
// crosses a network, and a Nexus is one that stays in the process.
//
// A command that the device refuses is not a Go error here: it is a [Result]
// with CHECK CONDITION and sense data, which [ParseSense] decodes.
package scsi

import (
	"context"
	"fmt"
)

// MaxTransfer is the most bytes that one command moves in either direction:
// 64 MiB of data, and room for the lists that ride with it.
const MaxTransfer = 65 << 20

// LUN is the eight-byte logical unit number as it travels on the wire.
type LUN uint64

// NewLUN returns the LUN that people call n, for n below 16,384.
func NewLUN(n uint16) LUN {
	if n > 0xFF {
		n |= 0x4000 // flat space addressing
	}
	return LUN(n) << 48
}

// Command is one request. Its buffers belong to the caller, and nobody touches
// them once the command has returned.
type Command struct {
	LUN     LUN
	CDB     []byte
	DataOut []byte
	// DataIn receives the reply. Its length is the most that the initiator
	// takes. It may hold old bytes, so a device writes every byte that it counts.
	DataIn []byte
	// User is who the initiator authenticated as, or "". A [Nexus] sets it, and no transport carries it.
	User string
	// Token is the security token of the nexus, which VPD page B1h returns. It is set like User, and must not be changed.
	Token []byte

	nexus *Nexus // nil if a unit is called directly
}

// Reply ends the command with GOOD and as much of data as fits both the
// allocation length of its CDB and its buffer.
func (c *Command) Reply(data []byte, allocation int) Result {
	data = data[:min(len(data), allocation)]
	n := copy(c.DataIn, data)
	return Result{DataInLen: n, DataInOverflow: len(data) - n}
}

// Result is how a command ended. The zero value is GOOD with no data.
type Result struct {
	Status Status
	Sense  []byte
	// DataInLen counts the bytes at the start of Command.DataIn that hold the reply.
	DataInLen int
	// DataInOverflow counts reply bytes for which Command.DataIn had no room.
	DataInOverflow int
	// DataOutResidual is the length of Command.DataOut less what the CDB called
	// for: positive when bytes went unused, negative when some were missing.
	DataOutResidual int
}

// Status is the SAM status of a command.
type Status uint8

// The statuses that this module sends.
const (
	Good           Status = 0x00
	CheckCondition Status = 0x02
	Busy           Status = 0x08
	TaskSetFull    Status = 0x28
	TaskAborted    Status = 0x40
)

func (s Status) String() string {
	switch s {
	case Good:
		return "GOOD"
	case CheckCondition:
		return "CHECK CONDITION"
	case Busy:
		return "BUSY"
	case TaskSetFull:
		return "TASK SET FULL"
	case TaskAborted:
		return "TASK ABORTED"
	}
	return fmt.Sprintf("status %02Xh", uint8(s))
}

// Transport carries commands to a target. It is safe for concurrent use.
type Transport interface {
	// Do runs one command. An error means that no status arrived, so the
	// command may or may not have run.
	Do(ctx context.Context, cmd *Command) (Result, error)
	Close() error
}

// LogicalUnit is a device behind a [Target].
//
// If it has a method HasKeys() bool that returns true, the target offers VPD page B1h. If it has
// RootIsSecured() bool and that is true, the primary commands other than INQUIRY, REPORT LUNS,
// REQUEST SENSE, TEST UNIT READY and the tunnel's run only through [Command.Perform].
type LogicalUnit interface {
	Identity() Identity
	// Operations lists what Execute implements.
	Operations() []Operation
	// Execute runs a command whose operation code is in Operations. It is called
	// from many goroutines, and ctx ends when the task is aborted.
	Execute(ctx context.Context, cmd *Command) Result
}

// Identity is what INQUIRY says of a logical unit.
type Identity struct {
	DeviceType uint8
	Vendor     string // up to 8 characters
	Product    string // up to 16
	Revision   string // up to 4
	Serial     string
	// Standard is the version descriptor of the unit's command set.
	Standard uint16
}

// Operation describes one command that a logical unit implements.
type Operation struct {
	Code uint8
	// ServiceAction is 0 for an operation code that has none.
	ServiceAction uint16
	CDBLen        int
}
