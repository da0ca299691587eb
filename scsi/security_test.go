package scsi_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

type keyedUnit struct {
	unit
	hasKeys, isSecured bool
}

func (u keyedUnit) HasKeys() bool       { return u.hasKeys }
func (u keyedUnit) RootIsSecured() bool { return u.isSecured }

const tokenPage, pageList, modeSense = "12 01 b1 00 ff 00", "12 01 00 00 ff 00", "1a 00 0a 00 ff 00"

func longCommand() *scsi.Command {
	return &scsi.Command{CDB: []byte{0x7F, 235: 0}, DataIn: make([]byte, 64), Token: []byte("the caller's own")}
}

func TestEachNexusHasATokenUntilAReset(t *testing.T) {
	var seen []byte
	target := scsi.NewTarget(keyedUnit{hasKeys: true, unit: unit{execute: func(_ context.Context, cmd *scsi.Command) scsi.Result {
		seen = cmd.Token
		return scsi.Result{}
	}}}, nil)
	n := ready(t, target)
	pages, _ := send(t, n, pageList)
	require.Equal(t, unhex(t, "11 00 0004 00 80 83 b1"), pages)
	page, _ := send(t, n, tokenPage)
	require.Equal(t, unhex(t, "11 b1 0020"), page[:4])
	for _, cmd := range []*scsi.Command{longCommand(), scsi.Submit(1, longCommand())} {
		seen = nil
		n.Execute(t.Context(), cmd)
		require.Equal(t, page[4:], seen)
	}
	other, _ := send(t, ready(t, target), tokenPage)
	require.NotEqual(t, page, other)
	target.Reset()
	renewed, _ := send(t, n, tokenPage)
	require.Len(t, renewed, 36)
	require.NotEqual(t, page, renewed)
}

func TestAUnitWithoutKeysHasNoTokenPage(t *testing.T) {
	n := ready(t, scsi.NewTarget(keyedUnit{}, nil))
	pages, _ := send(t, n, pageList)
	require.Equal(t, unhex(t, "11 00 0003 00 80 83"), pages)
	_, sense := send(t, n, tokenPage)
	require.Equal(t, scsi.InvalidFieldInCDB, sense.Code)
}

func TestASecuredRootNeedsCommandsWrapped(t *testing.T) {
	n := ready(t, scsi.NewTarget(keyedUnit{isSecured: true, unit: unit{execute: func(ctx context.Context, cmd *scsi.Command) scsi.Result {
		return cmd.Perform(ctx, unhex(t, modeSense), nil, cmd.DataIn)
	}}}, nil))
	for _, cdb := range []string{pageList, "00 00 00 00 00 00", "03 00 00 00 ff 00", "a0 00 00 000000 000000ff 00 00"} {
		_, sense := send(t, n, cdb)
		require.Zero(t, sense, cdb)
	}
	for _, cdb := range []string{
		modeSense, "5a 00 0a 00 000000 00ff 00", "4d 00 00 00 000000 00ff 00", "1d 00 00 00 00 00", "a3 0c 00 00 0000 000000ff 00 00",
	} {
		_, sense := send(t, n, cdb)
		require.Equal(t, scsi.InvalidFieldInCDB, sense.Code, cdb)
		require.Contains(t, sense.Reason(), "PERFORM SCSI COMMAND")
	}
	require.Equal(t, 16, n.Execute(t.Context(), longCommand()).DataInLen)
	require.Equal(t, scsi.Good, n.Execute(t.Context(), scsi.Submit(1, longCommand())).Status)
	require.Equal(t, 16, n.Execute(t.Context(), scsi.Fetch(1, 0, make([]byte, 64))).DataInLen)
}
