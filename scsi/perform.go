package scsi

import "context"

// MayBeWrapped reports whether [Command.Perform] takes this operation code.
func MayBeWrapped(code uint8) bool { return code != variableLengthCDB && !isTunnel(code) }

// Perform runs a primary command that c carries. It is for a unit that is executing c and has checked its
// sender's rights, so it works also where the root is secured.
func (c *Command) Perform(ctx context.Context, cdb, dataOut, dataIn []byte) Result {
	switch {
	case c.nexus == nil:
		return fail(IllegalRequest, InvalidOperationCode, "the unit was called without a target, which has the primary commands")
	case len(cdb) == 0:
		return fail(IllegalRequest, InvalidOperationCode, "the CDB is empty")
	case primaryByCode[cdb[0]] == nil || !MayBeWrapped(cdb[0]):
		return unsupported(cdb[0])
	}
	inner := *c
	inner.CDB, inner.DataOut, inner.DataIn = cdb, dataOut, dataIn
	return c.nexus.dispatch(ctx, &inner)
}
