package scsi

import (
	"context"
	"encoding/binary"
)

// SelfTester is a [LogicalUnit] that has a default self-test for SEND DIAGNOSTIC.
type SelfTester interface {
	SelfTest(ctx context.Context) error
}

const (
	modeSense6  = 0x1A
	allSubpages = 0xFF
)

// modeSense serves both sizes of MODE SENSE. Only the control page exists, and nothing in it can change.
func modeSense(_ context.Context, _ *Nexus, cmd *Command) Result {
	const (
		controlPage, allPages            = 0x0A, 0x3F
		changeableValues, savedValues    = 1, 3
		descriptorSense, mayReorderTasks = 0x04, 0x10
		// TST: each nexus has its own task set. TAS: a task that another nexus aborts ends with TASK ABORTED.
		taskSetPerNexus, taskAbortedStatus = 0x20, 0x40
	)
	control, page, subpage := cmd.CDB[2]>>6, cmd.CDB[2]&0x3F, cmd.CDB[3]
	switch {
	case page != controlPage && page != allPages:
		return badField(2, "mode page %02Xh is not supported", page)
	case subpage != 0 && subpage != allSubpages:
		return badField(3, "mode subpage %02Xh is not supported", subpage)
	case control == savedValues:
		return fail(IllegalRequest, SavingNotSupported, "mode pages have no saved values")
	}
	body := []byte{controlPage, 10, taskSetPerNexus | descriptorSense, mayReorderTasks, 0, taskAbortedStatus, 11: 0}
	if control == changeableValues {
		clear(body[2:])
	}
	if cmd.CDB[0] == modeSense6 {
		return cmd.Reply(append([]byte{byte(3 + len(body)), 3: 0}, body...), int(cmd.CDB[4]))
	}
	return cmd.Reply(append([]byte{0, byte(6 + len(body)), 7: 0}, body...), int(binary.BigEndian.Uint16(cmd.CDB[7:])))
}

// logSense has only the lists of log pages.
func logSense(_ context.Context, _ *Nexus, cmd *Command) Result {
	const saveParameters, subpageFormat = 0x01, 0x40
	page, subpage := cmd.CDB[2]&0x3F, cmd.CDB[3]
	allocation := int(binary.BigEndian.Uint16(cmd.CDB[7:]))
	switch {
	case cmd.CDB[1]&saveParameters != 0:
		return badField(1, "log parameters cannot be saved")
	case page != 0:
		return badField(2, "log page %02Xh is not supported", page)
	case subpage == 0:
		return cmd.Reply([]byte{0, 0, 0, 1, 0}, allocation)
	case subpage == allSubpages:
		return cmd.Reply([]byte{subpageFormat, allSubpages, 0, 4, 0, 0, 0, allSubpages}, allocation)
	}
	return badField(3, "log subpage %02Xh is not supported", subpage)
}

func sendDiagnostic(ctx context.Context, n *Nexus, cmd *Command) Result {
	const selfTest = 0x04
	tester, canTest := n.target.unit.(SelfTester)
	switch {
	case cmd.CDB[1]>>5 != 0:
		return badField(1, "only the default self-test is supported")
	case binary.BigEndian.Uint16(cmd.CDB[3:]) != 0:
		return badField(3, "diagnostic pages are not supported")
	case cmd.CDB[1]&selfTest == 0:
		return Result{} // it asks for nothing
	case !canTest:
		return badField(1, "this unit has no self-test")
	}
	if err := tester.SelfTest(ctx); err != nil {
		return fail(HardwareError, SelfTestFailed, "%v", err)
	}
	return Result{}
}
