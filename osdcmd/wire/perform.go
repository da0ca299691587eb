package wire

import "osdtarget/scsi"

// InnerCDBLen is the room that PERFORM SCSI COMMAND has for the CDB that it carries.
const InnerCDBLen = 16

// InnerCDB returns the CDB that a PERFORM SCSI COMMAND carries.
func (c *CDB) InnerCDB() []byte { return be.AppendUint64(be.AppendUint64(nil, c.Length), c.Address) }

// SetInnerCDB makes a PERFORM SCSI COMMAND carry cdb.
func (c *CDB) SetInnerCDB(cdb []byte) error {
	if len(cdb) == 0 || len(cdb) > InnerCDBLen {
		return BadField(FieldLength, "the inner CDB takes 1 to %d bytes, not %d", InnerCDBLen, len(cdb))
	}
	var padded [InnerCDBLen]byte
	copy(padded[:], cdb)
	c.Length, c.Address = be.Uint64(padded[:]), be.Uint64(padded[8:])
	return nil
}

// TaskRequest is the fields of PERFORM TASK MANAGEMENT FUNCTION.
type TaskRequest struct {
	Function scsi.TaskFunction
	// Tag is the iSCSI task tag, for ABORT TASK and QUERY TASK.
	Tag        uint64
	Allocation uint16
}

// TaskRequest returns what a PERFORM TASK MANAGEMENT FUNCTION asks for.
func (c *CDB) TaskRequest() TaskRequest {
	return TaskRequest{Function: scsi.TaskFunction(c.Length), Tag: c.Address, Allocation: uint16(c.Length >> 48)}
}

// SetTaskRequest fills in a PERFORM TASK MANAGEMENT FUNCTION.
func (c *CDB) SetTaskRequest(r TaskRequest) {
	c.Length, c.Address = uint64(r.Allocation)<<48|uint64(r.Function), r.Tag
}

// TaskOutcomeLen is the length of the reply of PERFORM TASK MANAGEMENT FUNCTION.
const TaskOutcomeLen = 8

// EncodeTaskOutcome returns the reply of PERFORM TASK MANAGEMENT FUNCTION.
func EncodeTaskOutcome(o scsi.TaskOutcome) []byte {
	const oneIsPending = 1 << 4 // a nexus keeps no more
	var attention byte
	if o.Attention != 0 {
		attention = oneIsPending | byte(scsi.UnitAttention)
	}
	return be.AppendUint16([]byte{0, TaskOutcomeLen - 2, 0, 0, byte(o.Response), attention}, uint16(o.Attention))
}

// ParseTaskOutcome decodes the reply of PERFORM TASK MANAGEMENT FUNCTION.
func ParseTaskOutcome(b []byte) (scsi.TaskOutcome, error) {
	if len(b) < TaskOutcomeLen {
		return scsi.TaskOutcome{}, BadLength("the reply of a task management function has %d bytes and needs %d", len(b), TaskOutcomeLen)
	}
	return scsi.TaskOutcome{Response: scsi.TaskResponse(b[4]), Attention: scsi.SenseCode(be.Uint16(b[6:]))}, nil
}
