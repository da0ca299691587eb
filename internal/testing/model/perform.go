package model

import (
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// The model has no nexus, so it knows only the inner commands and functions whose answers never change.
const testUnitReady, readBlocks, submit = 0x00, 0x28, 0xD0

func (r *run) performCommand() {
	r.addresses(wire.Root)
	switch r.InnerCDB()[0] {
	case testUnitReady:
		r.attributes()
	case wire.OperationCode, submit:
		r.refuse(badField(wire.FieldLength))
	default:
		r.refuse(fault{key: scsi.IllegalRequest, code: scsi.InvalidOperationCode})
	}
}

func (g *generator) performCommand() wire.Kind {
	g.Length = oneOf[uint64](g, testUnitReady, testUnitReady, testUnitReady, readBlocks, wire.OperationCode, submit) << 56
	return wire.Root
}

func (r *run) performTaskFunction() {
	r.addresses(wire.Root)
	r.data = joined(number(6, 2), number(0, 2), number(uint64(scsi.FunctionRejected), 1), number(0, 3)).cut(r.Length >> 48)
	r.attributes()
}

func (g *generator) performTaskFunction() wire.Kind {
	g.InLen = oneOf(g, 0, 5, 8, 8, 64)
	g.SetTaskRequest(wire.TaskRequest{Function: oneOf(g, scsi.ClearACA, 0, 0xFF), Allocation: uint16(g.InLen)})
	return wire.Root
}
