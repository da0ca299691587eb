package scsi

import (
	"context"
	"encoding/binary"
)

// primaryCommand is a command that the target answers for any logical unit.
type primaryCommand struct {
	Operation
	// always marks the commands that work at any LUN and past a unit attention.
	always bool
	run    func(context.Context, *Nexus, *Command) Result
}

var primaryByCode [256]*primaryCommand

func init() {
	for _, c := range []primaryCommand{
		{Operation{Code: 0x00, CDBLen: 6}, false, testUnitReady},
		{Operation{Code: 0x03, CDBLen: 6}, true, requestSense},
		{Operation{Code: 0x12, CDBLen: 6}, true, inquiry},
		{Operation{Code: modeSense6, CDBLen: 6}, false, modeSense},
		{Operation{Code: 0x1D, CDBLen: 6}, false, sendDiagnostic},
		{Operation{Code: 0x4D, CDBLen: 10}, false, logSense},
		{Operation{Code: 0x5A, CDBLen: 10}, false, modeSense},
		{Operation{Code: 0xA0, CDBLen: 12}, true, reportLUNs},
		{Operation{Code: maintenanceIn, ServiceAction: reportOperations, CDBLen: 12}, false, reportSupportedOperations},
		{Operation{Code: opSubmit, CDBLen: 16}, false, submit},
		{Operation{Code: opFetch, CDBLen: 16}, false, fetch},
	} {
		primaryByCode[c.Code] = &c
	}
}

func testUnitReady(context.Context, *Nexus, *Command) Result { return Result{} }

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
