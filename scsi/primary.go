package scsi

import (
	"context"
	"encoding/binary"
)

// primaryCommand is a command that the target answers for any logical unit.
type primaryCommand struct {
	Operation
	name string
	// always marks the commands that work at any LUN and past a unit attention.
	always bool
	run    func(context.Context, *Nexus, *Command) Result
}

const opTestUnitReady = 0x00

var primaryByCode [256]*primaryCommand

func init() {
	for _, c := range []primaryCommand{
		{Operation{Code: opTestUnitReady, CDBLen: 6}, "TEST UNIT READY", false, testUnitReady},
		{Operation{Code: 0x03, CDBLen: 6}, "REQUEST SENSE", true, requestSense},
		{Operation{Code: 0x12, CDBLen: 6}, "INQUIRY", true, inquiry},
		{Operation{Code: modeSense6, CDBLen: 6}, "MODE SENSE", false, modeSense},
		{Operation{Code: 0x1D, CDBLen: 6}, "SEND DIAGNOSTIC", false, sendDiagnostic},
		{Operation{Code: 0x4D, CDBLen: 10}, "LOG SENSE", false, logSense},
		{Operation{Code: 0x5A, CDBLen: 10}, "MODE SENSE", false, modeSense},
		{Operation{Code: 0xA0, CDBLen: 12}, "REPORT LUNS", true, reportLUNs},
		{Operation{Code: maintenanceIn, ServiceAction: reportOperations, CDBLen: 12}, "REPORT SUPPORTED OPERATION CODES", false, reportSupportedOperations},
		{Operation{Code: opSubmit, CDBLen: 16}, "SUBMIT", false, submit},
		{Operation{Code: opFetch, CDBLen: 16}, "FETCH", false, fetch},
	} {
		primaryByCode[c.Code] = &c
	}
}

// OperationName returns the name of a command that a [Target] answers itself, or "".
func OperationName(code uint8) string {
	if c := primaryByCode[code]; c != nil {
		return c.name
	}
	return ""
}

// testUnitReady asks a unit that can be away for a while. Any other is always ready.
func testUnitReady(_ context.Context, n *Nexus, _ *Command) Result {
	if unit, ok := n.target.unit.(interface{ Ready() error }); ok {
		if err := unit.Ready(); err != nil {
			return fail(NotReady, NoAdditionalSense, "%v", err)
		}
	}
	return Result{}
}

// requestSense has only unit attentions to report: every other sense went out with its status.
func requestSense(_ context.Context, n *Nexus, cmd *Command) Result {
	var sense Sense
	if !n.target.HasUnit(cmd.LUN) {
		sense = noSuchUnit()
	} else if attention, pending := n.takeAttention(); pending {
		sense = attention
	}
	return cmd.Reply(sense.Bytes(), int(cmd.CDB[4]))
}

func reportLUNs(_ context.Context, _ *Nexus, cmd *Command) Result {
	const all, wellKnownOnly, allWithWellKnown = 0, 1, 2
	allocation := int(binary.BigEndian.Uint32(cmd.CDB[6:]))
	switch report := cmd.CDB[2]; report {
	case all, allWithWellKnown:
		return cmd.Reply([]byte{3: 8, 15: 0}, allocation)
	case wellKnownOnly:
		return cmd.Reply(make([]byte, 8), allocation)
	default:
		return badField(2, "SELECT REPORT %02Xh is not supported", report)
	}
}
