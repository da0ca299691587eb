package model

import (
	"bytes"
	"context"
	"fmt"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Reply is how a command ended on a device.
type Reply struct {
	Data []byte
	// Err is the sense data, or nil after GOOD.
	Err *wire.Error
}

// Send runs a command with a Data-In buffer full of junk, and once more after a
// unit attention. An error means that the device gave no answer.
func Send(ctx context.Context, transport scsi.Transport, c Command) (Reply, error) {
	cdb, out, err := c.Encode()
	if err != nil {
		return Reply{}, err
	}
	var reply Reply
	for range 2 {
		cmd := &scsi.Command{CDB: cdb, DataOut: out, DataIn: bytes.Repeat([]byte{0xEE}, c.InLen)}
		result, err := transport.Do(ctx, cmd)
		if err != nil {
			return Reply{}, err
		}
		reply = Reply{Data: cmd.DataIn[:result.DataInLen]}
		if result.Status == scsi.Good {
			break
		}
		if reply.Err, err = wire.ParseError(result.Sense); err != nil {
			return Reply{}, fmt.Errorf("%v with %w", result.Status, err)
		}
		if reply.Err.Key != scsi.UnitAttention {
			break
		}
	}
	return reply, nil
}

// String describes the command for a test's log, with long values cut short.
func (c Command) String() string {
	text := fmt.Sprintf("%v %v/%v options %02Xh length %d address %#x list %#x isolation %d keep %t format %d",
		c.Action, c.Partition, c.Object, c.Options, c.Length, c.Address, c.ListID, c.Isolation, c.KeepTimestamps, c.Format)
	for _, a := range c.Set {
		text += fmt.Sprintf(" set %v=%.20x(%d)", a.ID, a.Value, len(a.Value))
	}
	if len(c.Get) > 0 || c.GetPage != 0 {
		text += fmt.Sprintf(" get %v page %#x into %v", c.Get, c.GetPage, c.Retrieved)
	}
	if c.Scatter != nil || c.Sources != nil {
		text += fmt.Sprintf(" scatter %v sources %v", c.Scatter, c.Sources)
	}
	if c.Version != nil {
		text += fmt.Sprintf(" version %d", *c.Version)
	}
	for _, op := range c.Records {
		length := len(op.Data)
		op.Data = nil
		text += fmt.Sprintf(" records %v(%d)", op, length)
	}
	for _, op := range c.Batch {
		length := len(op.Data)
		op.Data = nil
		text += fmt.Sprintf(" batch %+v(%d)", op, length)
	}
	if c.Query != nil {
		text += fmt.Sprintf(" query %v", *c.Query)
	}
	return text
}

// quiet returns a command that leaves the timestamps alone.
func quiet(action wire.Action, k key, length uint64) Command {
	cdb := wire.CDB{Action: action, Partition: k.partition, Object: k.id, Length: length, KeepTimestamps: true}
	return Command{wire.Request{CDB: cdb}, int(length)}
}

// roomy is an allocation length that the replies about a generated state fit.
const roomy = 128 << 10

func quietGet(k key, ids ...wire.AttrID) Command {
	c := quiet(wire.GetAttributes, k, 0)
	c.Get = ids
	c.InLen = c.RetrieveAfter(0, roomy)
	return c
}
