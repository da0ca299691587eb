package sgio

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

const testTransfer = 512

// strictHost has the kernel's limits, so that splitting can be swept. The guest test uses the real kernel.
type strictHost struct{ *scsi.Nexus }

func (h strictHost) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if len(cmd.CDB) > 32 || len(cmd.DataIn) > 0 && len(cmd.DataOut) > 0 || len(cmd.DataIn)+len(cmd.DataOut) > testTransfer {
		return scsi.Result{}, errors.New("invalid argument")
	}
	result, err := h.Nexus.Do(ctx, cmd)
	result.Sense = result.Sense[:min(len(result.Sense), 96)]
	return result, err
}

// cannedUnit gives every command the same answer.
type cannedUnit struct {
	data, sense []byte
	runs        int
}

func (*cannedUnit) Identity() scsi.Identity      { return scsi.Identity{} }
func (*cannedUnit) Operations() []scsi.Operation { return []scsi.Operation{{Code: 0x7F}} }

func (u *cannedUnit) Execute(_ context.Context, cmd *scsi.Command) scsi.Result {
	u.runs++
	result := cmd.Reply(u.data, len(cmd.DataIn))
	if u.sense != nil {
		result.Status, result.Sense = scsi.CheckCondition, u.sense
	}
	return result
}

func open(t *testing.T, unit *cannedUnit) *Device {
	d := newDevice(strictHost{scsi.NewTarget(unit, nil).Connect(scsi.Initiator{})}, testTransfer)
	t.Cleanup(func() { assert.NoError(t, d.Close()) })
	return d
}

func longCommand(outLen, inLen int) *scsi.Command {
	return &scsi.Command{CDB: []byte{0x7F, 235: 0}, DataOut: make([]byte, outLen), DataIn: make([]byte, inLen)}
}

func TestEveryReplyLengthArrivesWhole(t *testing.T) {
	unit := &cannedUnit{}
	d := open(t, unit)
	for length := range 3*testTransfer + 1 {
		cmd := longCommand(d.MaxDataOut(), 3*testTransfer)
		result, err := d.Do(t.Context(), cmd)
		require.NoError(t, err)
		require.Equal(t, scsi.Good, result.Status)
		require.True(t, bytes.Equal(unit.data, cmd.DataIn[:result.DataInLen]), length)
		require.Equal(t, length+1, unit.runs)
		unit.data = append(unit.data, byte(length%251))
	}
}

func TestLongSenseAndItsDataArriveWhole(t *testing.T) {
	sense := scsi.Sense{Key: scsi.RecoveredError, Descriptors: []scsi.Descriptor{scsi.Reason(strings.Repeat("x", 200))}}
	unit := &cannedUnit{data: []byte("abc"), sense: sense.Bytes()}
	result, err := open(t, unit).Do(t.Context(), longCommand(0, 10))
	require.NoError(t, err)
	assert.Equal(t, scsi.Result{Status: scsi.CheckCondition, Sense: unit.sense, DataInLen: 3}, result)
}

func TestTooMuchDataOutIsRefusedUnsent(t *testing.T) {
	unit := &cannedUnit{}
	d := open(t, unit)
	_, err := d.Do(t.Context(), longCommand(d.MaxDataOut()+1, 0))
	assert.ErrorContains(t, err, "the kernel passes 272")
	assert.Zero(t, unit.runs)
}

func TestOpenRefusesOtherFiles(t *testing.T) {
	_, err := Open("/dev/null")
	assert.ErrorContains(t, err, "SCSI generic device")
}
