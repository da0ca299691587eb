package scsi_test

import (
	"context"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

// unit has one command, 7Fh/8885h, which does what the test says.
type unit struct {
	execute func(context.Context, *scsi.Command) scsi.Result
}

func (unit) Identity() scsi.Identity {
	return scsi.Identity{DeviceType: 0x11, Vendor: "VEND", Product: "thing", Revision: "1", Serial: "abc", Standard: 0x0440}
}

func (unit) Operations() []scsi.Operation {
	return []scsi.Operation{{Code: 0x7F, ServiceAction: 0x8885, CDBLen: 236}}
}

func (u unit) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result { return u.execute(ctx, cmd) }

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(t, err)
	return b
}

// ready returns a nexus that is past its power-on attention.
func ready(t testing.TB, target *scsi.Target) *scsi.Nexus {
	n := target.Connect(scsi.Initiator{})
	t.Cleanup(func() { assert.NoError(t, n.Close()) })
	n.Execute(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
	return n
}

func send(t *testing.T, n *scsi.Nexus, cdb string) (data []byte, sense scsi.Sense) {
	cmd := &scsi.Command{CDB: unhex(t, cdb), DataIn: make([]byte, 4096)}
	return ended(t, cmd, n.Execute(t.Context(), cmd))
}

func ended(t *testing.T, cmd *scsi.Command, result scsi.Result) (data []byte, sense scsi.Sense) {
	if result.Status != scsi.Good {
		require.Equal(t, scsi.CheckCondition, result.Status)
		var err error
		sense, err = scsi.ParseSense(result.Sense)
		require.NoError(t, err)
	}
	return cmd.DataIn[:result.DataInLen], sense
}

func TestPrimaryReplies(t *testing.T) {
	n := ready(t, scsi.NewTarget(unit{}, nil))
	for name, c := range map[string]struct{ cdb, reply string }{
		"INQUIRY cut to 36":          {"12 00 00 0024 00", "11 00 06 12 5b 00 00 02" + hex.EncodeToString([]byte("VEND    thing           1   "))},
		"VPD page list":              {"12 01 00 00ff 00", "11 00 0003 00 80 83"},
		"VPD cut to 4":               {"12 01 80 0004 00", "11 80 0003"},
		"VPD serial":                 {"12 01 80 00ff 00", "11 80 0003 616263"},
		"VPD identity":               {"12 01 83 00ff 00", "11 83 001b 01030008 3a7816bf8f01cfea 0201000b 56454e4420202020616263"},
		"REPORT LUNS":                {"a0 00 00 000000 00000100 0000", "00000008 00000000 0000000000000000"},
		"MODE SENSE(6)":              {"1a 00 0a 00 ff 00", "0f000000 0a0a 24 10 0040000000000000"},
		"MODE SENSE(10), changeable": {"5a 00 7f ff 000000 00ff 00", "0012000000000000 0a0a 00 00 0000000000000000"},
		"LOG SENSE":                  {"4d 00 40 00 000000 00ff 00", "00 00 0001 00"},
		"REQUEST SENSE":              {"03 01 0000 ff 00", "72 00 0000 00000000"},
		"one operation":              {"a3 0c 01 12 0000 00000100 0000", "00 03 0006 12ffffffff00"},
		"one service action":         {"a3 0c 02 7f 8885 0000000e 0000", "00 03 00ec 7f000000000000ff8885"},
		"no such action":             {"a3 0c 02 7f 8886 00000100 0000", "00 01 0000"},
		"no such operation":          {"a3 0c 01 28 0000 00000100 0000", "00 01 0000"},
		"operations, cut":            {"a3 0c 00 00 0000 00000000 0000", ""},
		"operation, timeouts":        {"a3 0c 81 00 0000 00000100 0000", "00 83 0006 00ffffffff00 000a 0000 00000000 00000000"},
	} {
		data, sense := send(t, n, c.cdb)
		assert.Zero(t, sense, name)
		assert.Equal(t, unhex(t, c.reply), data, name)
	}
}

func TestEveryReportedOperationIsDispatched(t *testing.T) {
	n := ready(t, scsi.NewTarget(unit{func(context.Context, *scsi.Command) scsi.Result { return scsi.Result{} }}, nil))
	list, _ := send(t, n, "a3 0c 00 00 0000 00001000 0000")
	assert.Contains(t, hex.EncodeToString(list), "7f008885000100ec")
	reported := map[byte]bool{}
	for list = list[4:]; len(list) > 0; list = list[8:] {
		reported[list[0]] = true
	}
	for code := range 256 {
		_, sense := send(t, n, hex.EncodeToString([]byte{0: byte(code), 15: 0}))
		assert.Equal(t, reported[byte(code)], sense.Code != scsi.InvalidOperationCode, "%02Xh", code)
	}
}

func TestUnitAttentions(t *testing.T) {
	target := scsi.NewTarget(unit{}, nil)
	n := target.Connect(scsi.Initiator{})
	_, sense := send(t, n, "12 00 00 0024 00")
	assert.Zero(t, sense, "INQUIRY passes an attention and leaves it")
	_, sense = send(t, n, "000000000000")
	assert.Equal(t, scsi.Sense{Key: scsi.UnitAttention, Code: 0x2900}, sense)
	_, sense = send(t, n, "000000000000")
	assert.Zero(t, sense)

	target.Reset()
	data, _ := send(t, n, "03 01 0000 ff 00")
	assert.Equal(t, unhex(t, "72 06 2903 00000000"), data)
	_, sense = send(t, n, "000000000000")
	assert.Zero(t, sense, "REQUEST SENSE clears it")
}

func TestOtherLUNs(t *testing.T) {
	n := ready(t, scsi.NewTarget(unit{}, nil))
	cmd := &scsi.Command{LUN: scsi.NewLUN(1), CDB: unhex(t, "12 00 00 0024 00"), DataIn: make([]byte, 36)}
	data, _ := ended(t, cmd, n.Execute(t.Context(), cmd))
	assert.EqualValues(t, 0x7F, data[0])
	cmd.CDB = make([]byte, 6)
	_, sense := ended(t, cmd, n.Execute(t.Context(), cmd))
	assert.Equal(t, scsi.LogicalUnitNotSupported, sense.Code)
}

func TestPanicFailsOneCommand(t *testing.T) {
	n := ready(t, scsi.NewTarget(unit{func(context.Context, *scsi.Command) scsi.Result { panic("bug") }}, nil))
	_, sense := send(t, n, "7f")
	assert.Equal(t, scsi.InternalTargetFailure, sense.Code)
	_, sense = send(t, n, "000000000000")
	assert.Zero(t, sense)
}

func TestSenseBytes(t *testing.T) {
	sense := scsi.Sense{Key: scsi.IllegalRequest, Code: scsi.InvalidFieldInCDB, Descriptors: []scsi.Descriptor{
		scsi.CommandInfo(7), scsi.FieldPointer(24), scsi.Reason("n\x1bo"),
	}}
	assert.Equal(t, unhex(t, "72 05 2400 00000019 010a0000 0000000000000007 02060000c0001800 8003 6e3f6f"), sense.Bytes())

	sense.Descriptors[2] = scsi.Reason(strings.Repeat("x", 999))
	assert.Len(t, sense.Bytes(), 252)
	cut, err := scsi.ParseSense(sense.Bytes()[:32])
	require.NoError(t, err)
	field, _ := cut.FieldPointer()
	assert.EqualValues(t, 24, field)
	assert.Equal(t, "xx", cut.Reason())
}
