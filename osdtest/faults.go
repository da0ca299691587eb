package osdtest

import (
	"fmt"
	"time"

	"osdtarget/internal/server/inject"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Rule picks commands and says what befalls them, as a rule of "osdtarget serve --inject" does.
// A command matches if it meets every filter that is set. The rule strikes all that match, unless
// one of Nth, Every and Chance is set. It needs a Delay, or one other effect, or both.
type Rule struct {
	// Command picks one OSD command.
	Command wire.Action
	// Opcodes picks commands by their SCSI operation code instead, such as 0x12 for INQUIRY.
	Opcodes []uint8
	// Partition and Object pick commands that have this ID in their CDB, or in an operation of a BATCH.
	Partition, Object wire.ID

	// Nth strikes only that match, counted from 1 since the rule was added. Every strikes each multiple.
	Nth, Every int
	// Chance strikes each match with this probability, up to 1.
	Chance float64
	// Seed decides which matches Chance strikes: the same ones in every run.
	Seed uint64

	// Delay holds the command for up to an hour, before it runs or meets the other effect.
	Delay time.Duration
	// SenseKey and SenseCode end the command with CHECK CONDITION. It does not run, except with [scsi.RecoveredError].
	SenseKey  scsi.SenseKey
	SenseCode scsi.SenseCode
	// Status ends the command unrun with [scsi.Busy] or [scsi.TaskSetFull]. The client then repeats it by itself.
	Status scsi.Status
	// Hang holds the command until it is aborted, as when its context ends, or until the rule is removed.
	Hang bool
	// Drop closes the command's connection.
	Drop Drop
}

// Drop says when a [Rule] closes the connection.
type Drop = inject.Drop

const (
	// DropBefore loses the command: it does not run.
	DropBefore = inject.DropBefore
	// DropAfter loses the reply: the command has run.
	DropAfter = inject.DropAfter
)

// Fault is a [Rule] in force.
type Fault struct{ fault *inject.Fault }

// Inject puts a rule in force for every client of the target, until it is removed. Each rule counts
// its matches by itself. If several are due, those that only delay all strike, and so does the oldest
// of the others. The error says what is wrong with the rule.
func (t *Target) Inject(rule Rule) (*Fault, error) {
	fault, err := t.faults.Add(inject.Rule(rule))
	if err != nil {
		return nil, fmt.Errorf("osdtest: %w", err)
	}
	return &Fault{fault: fault}, nil
}

// Strikes counts the commands that the rule has struck, so that a test can tell that it was put to the test.
func (f *Fault) Strikes() int { return f.fault.Strikes() }

// Remove ends the rule. It cuts short the delays that the rule has begun, and commands that it has hung now run.
func (f *Fault) Remove() { f.fault.Remove() }
