package osdcmd

import (
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// The two PERFORM commands take no lock, so that they can reach a command that holds one.

// innerFailure ends a PERFORM SCSI COMMAND just as the command within it ended.
type innerFailure struct{ scsi.Result }

func (f innerFailure) Error() string { return "the inner command ended with " + f.Status.String() }

func (t *task) performCommand() error {
	cdb := t.InnerCDB()
	if !scsi.MayBeWrapped(cdb[0]) {
		return wire.BadField(wire.FieldLength, "%v does not carry operation code %02Xh", t.Action, cdb[0])
	}
	result := t.command.Perform(t.ctx, cdb, t.Data, t.in[:t.innerRoom()])
	if result.Status != scsi.Good {
		return innerFailure{result}
	}
	t.inLen, t.inOverflow = result.DataInLen, result.DataInOverflow
	return t.observeIfAsked()
}

// innerRoom returns how much of Data-In the inner command has: what comes before the attributes and the integrity block.
func (t *task) innerRoom() uint64 {
	room := uint64(len(t.in))
	if t.Retrieved.Length > 0 {
		room = min(room, t.Retrieved.Offset)
	}
	if s := t.signature; s != nil && s.method == wire.AllData {
		room = min(room, s.envelope.DataInBlock.Offset)
	}
	return room
}

// performTaskFunction handles the attributes first, since they can be refused and an abort cannot be undone.
func (t *task) performTaskFunction() error {
	request := t.TaskRequest()
	reply := t.reply(uint64(request.Allocation))
	reply.len = wire.TaskOutcomeLen
	t.send(reply, uint64(request.Allocation))
	if err := t.observeIfAsked(); err != nil {
		return err
	}
	outcome, err := t.command.Manage(t.ctx, request.Function, request.Tag)
	copy(reply.room, wire.EncodeTaskOutcome(outcome))
	return err
}

// observeIfAsked spares a command without attributes the wait for the database.
func (t *task) observeIfAsked() error {
	if !t.hasAttrs() {
		return nil
	}
	return t.observe()
}
