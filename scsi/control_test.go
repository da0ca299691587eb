package scsi_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

// everyLength is a unit with a command in each group of operation codes.
type everyLength struct{ unit }

func (everyLength) Operations() []scsi.Operation {
	return []scsi.Operation{
		{Code: 0x08, CDBLen: 6}, {Code: 0x28, CDBLen: 10}, {Code: 0x41, CDBLen: 10}, {Code: 0x88, CDBLen: 16},
		{Code: 0xA8, CDBLen: 12}, {Code: 0x7F, ServiceAction: 0x8885, CDBLen: 236},
	}
}

// SAM-4, clause 5.2.
func TestNACAIsRefusedInEveryCDB(t *testing.T) {
	runs := 0
	n := ready(t, scsi.NewTarget(everyLength{unit{execute: func(context.Context, *scsi.Command) scsi.Result {
		runs++
		return scsi.Result{}
	}}}, nil))
	requireRefused := func(cmd *scsi.Command, control uint16) {
		t.Helper()
		_, sense := ended(t, cmd, n.Execute(t.Context(), cmd))
		require.Equal(t, scsi.InvalidFieldInCDB, sense.Code, "% x", cmd.CDB)
		require.Contains(t, sense.Reason(), "NACA")
		field, _ := sense.FieldPointer()
		require.Equal(t, control, field)
	}
	withNACA := func(code byte, offset uint16) *scsi.Command {
		cdb := make([]byte, 236)
		cdb[0], cdb[offset] = code, 0x04
		return &scsi.Command{CDB: cdb}
	}
	for code, control := range map[byte]uint16{
		0x00: 5, 0x12: 5, 0x08: 5, 0x28: 9, 0x41: 9, 0x5A: 9, 0xA0: 11, 0xA8: 11, 0x88: 15, 0x7F: 1, 0xD0: 15, 0xD1: 15,
	} {
		requireRefused(withNACA(code, control), control)
	}
	requireRefused(scsi.Submit(1, withNACA(0x7F, 1)), 1)
	require.Zero(t, runs)

	for _, padded := range []*scsi.Command{withNACA(0x08, 15), withNACA(0x7F, 235), scsi.Submit(1, withNACA(0x7F, 15))} {
		require.Equal(t, scsi.Good, n.Execute(t.Context(), padded).Status)
	}
	require.Equal(t, 3, runs)
	_, sense := send(t, n, "01 00 00 00 00 04")
	require.Equal(t, scsi.InvalidOperationCode, sense.Code)
}
