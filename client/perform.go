package client

import (
	"context"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// PerformSCSI runs an ordinary SCSI command such as MODE SENSE within an OSD command, which is the only way
// for most of them once the root is secured. The CDB has up to 16 bytes. The reply goes to in, and n counts it.
func (c *Client) PerformSCSI(ctx context.Context, cdb, in []byte) (n int, err error) {
	request := c.request(wire.PerformSCSICommand)
	if err := request.SetInnerCDB(cdb); err != nil {
		return 0, classify(request, err)
	}
	return c.Do(ctx, request, in)
}

// ManageTasks runs a task management function within an OSD command. The tag is that of an
// iSCSI task of this connection, and matters only to [scsi.AbortTask] and [scsi.QueryTask].
func (c *Client) ManageTasks(ctx context.Context, function scsi.TaskFunction, tag uint64) (scsi.TaskOutcome, error) {
	request := c.request(wire.PerformTaskFunction)
	request.SetTaskRequest(wire.TaskRequest{Function: function, Tag: tag, Allocation: wire.TaskOutcomeLen})
	in := make([]byte, wire.TaskOutcomeLen)
	n, err := c.Do(ctx, request, in)
	if err != nil {
		return scsi.TaskOutcome{}, err
	}
	return wire.ParseTaskOutcome(in[:n])
}
