package inject

import (
	"cmp"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// command is what rules can ask of a command.
type command struct {
	opcode uint8
	// request is as much of an OSD command as could be read, and zero for any other.
	request wire.Request
}

func readCommand(cmd *scsi.Command) *command {
	c := &command{opcode: cmd.CDB[0]}
	if c.isOSD() {
		_ = wire.ParseRequest(&c.request, cmd.CDB, cmd.DataOut) // to refuse it is up to the device
	}
	return c
}

func (c *command) isOSD() bool { return c.opcode == wire.OperationCode }

func (c *command) name() string {
	if c.isOSD() {
		return c.request.Action.String()
	}
	return cmp.Or(scsi.OperationName(c.opcode), fmt.Sprintf("operation code %02Xh", c.opcode))
}

func (c *command) matches(r *Rule) bool {
	inPartition := r.Partition == 0 || r.Partition == c.request.Partition
	onObject := r.Object == 0 || c.names(r.Object)
	return c.isKindOf(r) && inPartition && onObject
}

func (c *command) isKindOf(r *Rule) bool {
	switch {
	case r.Command != 0:
		return r.Command == c.request.Action
	case len(r.Opcodes) > 0:
		return slices.Contains(r.Opcodes, c.opcode)
	}
	// The command in the tunnel counts, so its wrapping must not.
	name := scsi.OperationName(c.opcode)
	return name != "SUBMIT" && name != "FETCH"
}

// names reports whether the CDB, or an operation of a BATCH, has the object's ID.
func (c *command) names(object wire.ID) bool {
	return c.request.Object == object ||
		slices.ContainsFunc(c.request.Batch, func(op wire.BatchOp) bool { return op.Object == object || op.Source == object })
}

// sense returns sense data as the device would give it: for an OSD command, with its object and how far it got.
func (c *command) sense(key scsi.SenseKey, code scsi.SenseCode, reason string) []byte {
	if !c.isOSD() {
		return scsi.Sense{Key: key, Code: code, Descriptors: []scsi.Descriptor{scsi.Reason(reason)}}.Bytes()
	}
	const afterValidation = wire.StepCapability | wire.StepCommand | wire.StepImplicitSet | wire.StepSet | wire.StepGet
	e := wire.Error{Key: key, Code: code, Reason: reason, Partition: c.request.Partition, Object: c.request.Object}
	if key == scsi.RecoveredError {
		e.Completed = wire.StepValidate | afterValidation
	} else {
		e.NotStarted = afterValidation
	}
	return e.Sense().Bytes()
}
