package client_test

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/client"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// link is a way to a real device, which counts the commands that take it.
type link struct {
	scsi.Transport
	// tunnelled sends them as /dev/sg* does, and lacksBatch makes the device one from before BATCH.
	tunnelled, lacksBatch bool
	commands              atomic.Int32
	// losesBatchReply loses the reply of a BATCH that has run, if that changes anything.
	losesBatchReply atomic.Bool
	// dir has the device's store.
	dir string
}

const tunnelRoom = 100_001

func (l *link) MaxDataOut() int {
	if l.tunnelled {
		return tunnelRoom
	}
	return scsi.MaxTransfer
}

func (l *link) Do(ctx context.Context, command *scsi.Command) (scsi.Result, error) {
	tag := scsi.Tag(l.commands.Add(1))
	if l.losesBatchReply.Load() && isChangingBatch(command) {
		_, err := l.Transport.Do(ctx, command)
		return scsi.Result{}, errors.Join(err, errors.New("connection lost"))
	}
	if l.lacksBatch && wire.Action(binary.BigEndian.Uint16(command.CDB[wire.FieldAction:])) == wire.Batch {
		const unknownAction = 0x8FFF
		binary.BigEndian.PutUint16(command.CDB[wire.FieldAction:], unknownAction)
		defer binary.BigEndian.PutUint16(command.CDB[wire.FieldAction:], uint16(wire.Batch))
	}
	if !l.tunnelled {
		return l.Transport.Do(ctx, command)
	}
	if len(command.DataOut) > tunnelRoom {
		return scsi.Result{}, errors.New("too much Data-Out")
	}
	result, err := l.Transport.Do(ctx, scsi.Submit(tag, command))
	sense, _ := scsi.ParseSense(result.Sense) // none at all is a zero Sense
	hasData := result.Status == scsi.Good || sense.Key == scsi.RecoveredError
	if err == nil && hasData && len(command.DataIn) > 0 {
		var fetched scsi.Result
		fetched, err = l.Transport.Do(ctx, scsi.Fetch(tag, 0, command.DataIn))
		result.DataInLen = fetched.DataInLen
	}
	return result, err
}

func isChangingBatch(command *scsi.Command) bool {
	var request wire.Request
	check(wire.ParseRequest(&request, command.CDB, command.DataOut))
	return slices.ContainsFunc(request.Batch, func(op wire.BatchOp) bool { return op.Changes() })
}

// open returns the default partition of a new device behind l.
func (l *link) open(t *testing.T) *client.Partition {
	l.dir = t.TempDir()
	device := must(osdcmd.Open(l.dir, osdcmd.Options{}))
	l.Transport = scsi.NewTarget(device, nil).Connect(scsi.Initiator{})
	osd := client.New(l)
	t.Cleanup(func() { assert.NoError(t, errors.Join(osd.Close(), device.Close())) })
	return osd.Partition(client.DefaultPartition)
}

// onEveryLink runs a test directly, through the tunnel, and on a device without BATCH.
func onEveryLink(t *testing.T, test func(*testing.T, *link, *client.Partition)) {
	t.Parallel()
	for name, l := range map[string]*link{"direct": {}, "tunnel": {tunnelled: true}, "without BATCH": {lacksBatch: true}} {
		t.Run(name, func(t *testing.T) { test(t, l, l.open(t)) })
	}
}
