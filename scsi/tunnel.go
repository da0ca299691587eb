package scsi

import (
	"context"
	"encoding/binary"
	"strings"
	"time"
)

// The tunnel carries a long or bidirectional command through hosts that can send
// neither, as two 16-byte commands with data in one direction each.
const (
	opSubmit = 0xD0
	opFetch  = 0xD1

	fetchSense  = 0x01
	fetchPart   = 0x02
	innerCDBLen = 236
	// SubmitHeaderLen is what SUBMIT sends ahead of the inner command's Data-Out.
	SubmitHeaderLen = innerCDBLen + 4

	// noRoom starts the reason of a SUBMIT that was turned away. Initiators go by these words.
	noRoom = "there is no room for a result"
)

// Tag names the result of a SUBMIT within its session.
type Tag uint32

func tunnelCDB(code, flags byte, tag Tag, first, second int) []byte {
	cdb := binary.BigEndian.AppendUint32([]byte{code, flags}, uint32(tag))
	cdb = binary.BigEndian.AppendUint32(cdb, uint32(first))
	return append(binary.BigEndian.AppendUint32(cdb, uint32(second)), 0, 0)
}

func tunnelFields(cdb []byte) (tag Tag, first, second int) {
	return Tag(binary.BigEndian.Uint32(cdb[2:])), int(binary.BigEndian.Uint32(cdb[6:])), int(binary.BigEndian.Uint32(cdb[10:]))
}

// Submit returns the command that runs inner, whose CDB has 236 bytes, through the tunnel.
func Submit(tag Tag, inner *Command) *Command {
	data := make([]byte, SubmitHeaderLen, SubmitHeaderLen+len(inner.DataOut))
	copy(data[:innerCDBLen], inner.CDB)
	data = append(data, inner.DataOut...)
	return &Command{LUN: inner.LUN, CDB: tunnelCDB(opSubmit, 0, tag, len(inner.DataIn), len(data)), DataOut: data}
}

// Fetch returns the command that reads a submitted command's Data-In, from offset on.
func Fetch(tag Tag, offset int, into []byte) *Command {
	return &Command{CDB: tunnelCDB(opFetch, 0, tag, offset, len(into)), DataIn: into}
}

// FetchPart is [Fetch] for a caller who will ask for more if into is filled. The result is then kept
// even if that was its last byte, so that its end cannot be confused with its loss.
func FetchPart(tag Tag, offset int, into []byte) *Command {
	return &Command{CDB: tunnelCDB(opFetch, fetchPart, tag, offset, len(into)), DataIn: into}
}

// FetchSense returns the command that reads a submitted command's sense data, which hosts cut short.
func FetchSense(tag Tag, into []byte) *Command {
	return &Command{CDB: tunnelCDB(opFetch, fetchSense, tag, 0, len(into)), DataIn: into}
}

// TunnelIsFull reports whether a SUBMIT did not run its command for lack of room for the result.
// The sense code alone does not say so, since the inner command may end with the same one.
func TunnelIsFull(sense Sense) bool {
	return sense.Code == InsufficientResources && strings.HasPrefix(sense.Reason(), noRoom)
}

func submit(ctx context.Context, n *Nexus, cmd *Command) Result {
	tag, inLen, outLen := tunnelFields(cmd.CDB)
	n.results.drop(tag)
	if outLen < SubmitHeaderLen || outLen > len(cmd.DataOut) {
		return fail(IllegalRequest, ParameterListLength,
			"SUBMIT needs at least %d bytes; its CDB says %d, and %d arrived", SubmitHeaderLen, outLen, len(cmd.DataOut))
	}
	if code := cmd.DataOut[0]; !n.target.unitCodes[code] {
		return fail(IllegalRequest, InvalidOperationCode, "the tunnel does not carry operation code %02Xh", code)
	}
	if innerCDB := cmd.DataOut[:innerCDBLen]; n.target.asksForACA(innerCDB) {
		return refuseACA(innerCDB)
	}
	inLen = min(inLen, MaxTransfer)
	kept := n.results.reserve(ctx, inLen)
	if kept == nil {
		return fail(IllegalRequest, InsufficientResources, "%s of %d bytes; fetch earlier ones first", noRoom, inLen)
	}
	length := 0
	defer func() { n.results.keep(tag, kept, length) }() // also after a panic, to give the room back

	n.noteRelayed(cmd)
	inner := *cmd
	inner.CDB, inner.DataOut = cmd.DataOut[:innerCDBLen], cmd.DataOut[SubmitHeaderLen:outLen]
	inner.DataIn = kept.data
	result := n.observed(&inner, func() Result { return n.intercepted(ctx, &inner) })
	kept.sense, length = result.Sense, max(0, min(result.DataInLen, inLen))
	return Result{Status: result.Status, Sense: result.Sense, DataOutResidual: len(cmd.DataOut) - outLen}
}

func fetch(_ context.Context, n *Nexus, cmd *Command) Result {
	tag, offset, allocation := tunnelFields(cmd.CDB)
	// The lock keeps the result from being freed while it is copied.
	n.results.mu.Lock()
	defer n.results.mu.Unlock()
	kept := n.results.byTag[tag]
	if kept == nil {
		return fail(IllegalRequest, CommandSequenceError, "tag %#x has no result: it was fetched, expired or never submitted", uint32(tag))
	}
	data, wantsSense := kept.data, cmd.CDB[1]&fetchSense != 0
	if wantsSense {
		data = kept.sense
	}
	if offset > len(data) {
		return badField(6, "the result has %d bytes, and the offset is %d", len(data), offset)
	}
	result := cmd.Reply(data[offset:], allocation)
	kept.used = time.Now()
	n.noteRelayed(cmd)
	willAskAgain := cmd.CDB[1]&fetchPart != 0 && result.DataInLen == allocation
	fetchedAll := !wantsSense && offset+result.DataInLen == len(data)
	if fetchedAll && !willAskAgain {
		n.results.dropLocked(tag)
	}
	return result
}
