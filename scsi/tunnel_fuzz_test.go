package scsi_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/memory/budget"
	"osdtarget/scsi"
)

// FuzzTunnel runs a series of SUBMIT and FETCH commands against a model of the results that wait.
// Each step is a 16-byte CDB, in which the reserved byte 14 gives the length of the inner Data-Out.
func FuzzTunnel(f *testing.F) {
	f.Add(unhex(f, "d0 00 00000007 00000064 000000f5 0500  d1 01 00000007 00000000 00000064 0000"+
		"d1 00 00000007 00000000 00000002 0000  d1 00 00000007 00000002 00000064 0000  d1 00 00000007 00000000 00000064 0000"))
	f.Add(unhex(f, "d0 00 00000001 ffffffff 000000f9 0900  d0 00 00000001 00020000 ffffffff 0000  d1 00 00000001 ffffffff ffffffff 0000"))
	f.Fuzz(func(t *testing.T, steps []byte) {
		memory := budget.New()
		ctx := budget.NewContext(context.Background(), memory.NewAccount())
		n, model := ready(t, scsi.NewTarget(echo, nil)), map[uint32][]byte{}
		for cdb := range slices.Chunk(slices.Clone(steps[:min(len(steps), 1600)/16*16]), 16) {
			cdb[0], cdb[15] = 0xD0|cdb[0]&1, 0
			tag, first, second := binary.BigEndian.Uint32(cdb[2:]), int(binary.BigEndian.Uint32(cdb[6:])), int(binary.BigEndian.Uint32(cdb[10:]))
			payload := bytes.Repeat(cdb, 16)[:cdb[14]]
			cmd := &scsi.Command{CDB: cdb, DataIn: make([]byte, 100), DataOut: scsi.Submit(0, &scsi.Command{CDB: []byte{0x7F}, DataOut: payload}).DataOut}
			data, sense := ended(t, cmd, n.Execute(ctx, cmd))
			kept, known := model[tag]
			switch submits, wantsSense := cdb[0] == 0xD0, cdb[1]&1 != 0; {
			case submits && (second < scsi.SubmitHeaderLen || second > len(cmd.DataOut)):
				require.Equal(t, scsi.ParameterListLength, sense.Code)
				delete(model, tag)
			case submits:
				require.Zero(t, sense)
				model[tag] = payload[:min(first, second-scsi.SubmitHeaderLen)]
			case !known:
				require.Equal(t, scsi.CommandSequenceError, sense.Code)
			case first > len(kept), wantsSense && first > 0:
				require.Equal(t, scsi.InvalidFieldInCDB, sense.Code)
			case wantsSense:
				require.Zero(t, sense)
				require.Empty(t, data)
			default:
				require.Zero(t, sense)
				require.Equal(t, string(kept[first:min(len(kept), first+second, first+100)]), string(data))
				willAskAgain := cdb[1]&2 != 0 && len(data) == second
				if first+len(data) == len(kept) && !willAskAgain {
					delete(model, tag)
				}
			}
		}
		require.NoError(t, n.Close())
		require.Zero(t, memory.Used())
	})
}

// FuzzParseSense checks that whatever parses is safe to print, and survives encoding.
func FuzzParseSense(f *testing.F) {
	f.Add(scsi.Sense{Key: scsi.IllegalRequest, Code: scsi.InvalidFieldInCDB, Descriptors: []scsi.Descriptor{
		scsi.CommandInfo(7), scsi.FieldPointer(3), scsi.Reason("why"),
	}}.Bytes())
	f.Add(unhex(f, "70 00 06 00000000 0a 00000000 2900 00000000"))
	f.Add(unhex(f, "72 05 2400 000000ff 80ff 1b5b324a"))
	f.Fuzz(func(t *testing.T, data []byte) {
		sense, err := scsi.ParseSense(data)
		if err != nil {
			return
		}
		require.Regexp(t, `^[ -~]+$`, sense.String())
		sense.CommandInfo()
		sense.FieldPointer()
		encoded := sense.Bytes()
		require.LessOrEqual(t, len(encoded), 252)
		again, err := scsi.ParseSense(encoded)
		require.NoError(t, err)
		require.Equal(t, encoded, again.Bytes())
		if len(data) <= 252 {
			require.Equal(t, sense, again)
		}
	})
}
