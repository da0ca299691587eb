package scsi_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

// echo replies with its Data-Out, and with sense data if byte 1 of its CDB is set.
var echo = unit{func(_ context.Context, cmd *scsi.Command) scsi.Result {
	result := cmd.Reply(cmd.DataOut, len(cmd.DataIn))
	if cmd.CDB[1] != 0 {
		result.Status, result.Sense = scsi.CheckCondition, scsi.Sense{Key: scsi.RecoveredError, Code: scsi.ReadPastEnd}.Bytes()
	}
	return result
}}

func submit(t *testing.T, n *scsi.Nexus, tag scsi.Tag, flag byte, data string, inLen int) scsi.Sense {
	cmd := scsi.Submit(tag, &scsi.Command{CDB: []byte{0x7F, flag}, DataOut: []byte(data), DataIn: make([]byte, inLen)})
	_, sense := ended(t, cmd, n.Execute(t.Context(), cmd))
	return sense
}

func TestTunnelBytes(t *testing.T) {
	cmd := scsi.Submit(0x01020304, &scsi.Command{CDB: []byte{0x7F}, DataOut: []byte("ab"), DataIn: make([]byte, 9)})
	assert.Equal(t, unhex(t, "d0 00 01020304 00000009 000000f2 0000"), cmd.CDB)
	assert.Equal(t, unhex(t, "7f"+strings.Repeat("00", 239)+"6162"), cmd.DataOut)
	assert.Equal(t, unhex(t, "d1 00 00000007 00000005 00000003 0000"), scsi.Fetch(7, 5, make([]byte, 3)).CDB)
	assert.Equal(t, unhex(t, "d1 01 00000007 00000000 00000003 0000"), scsi.FetchSense(7, make([]byte, 3)).CDB)
}

func TestResultIsKeptUntilItsLastByte(t *testing.T) {
	target := scsi.NewTarget(echo, nil)
	n := ready(t, target)
	assert.Equal(t, scsi.ReadPastEnd, submit(t, n, 7, 1, "abcde", 100).Code)

	_, sense := send(t, ready(t, target), "d1 00 00000007 00000000 00000064 0000")
	assert.Equal(t, scsi.CommandSequenceError, sense.Code, "another session has other tags")
	data, _ := send(t, n, "d1 01 00000007 00000000 00000064 0000")
	assert.Equal(t, unhex(t, "72 01 3b17 00000000"), data)
	data, _ = send(t, n, "d1 00 00000007 00000000 00000002 0000")
	assert.Equal(t, "ab", string(data))
	_, sense = send(t, n, "d1 00 00000007 00000006 00000002 0000")
	assert.Equal(t, scsi.InvalidFieldInCDB, sense.Code)
	data, _ = send(t, n, "d1 00 00000007 00000001 00000064 0000")
	assert.Equal(t, "bcde", string(data))
	_, sense = send(t, n, "d1 00 00000007 00000000 00000064 0000")
	assert.Equal(t, scsi.CommandSequenceError, sense.Code)
}

func TestResultGoesWithItsTagOrAfterAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := ready(t, scsi.NewTarget(echo, nil))
		submit(t, n, 7, 0, "old", 3)
		time.Sleep(30 * time.Second)
		submit(t, n, 7, 0, "new", 3)
		time.Sleep(59 * time.Second)
		data, _ := send(t, n, "d1 00 00000007 00000000 00000002 0000")
		assert.Equal(t, "ne", string(data))
		time.Sleep(2 * time.Second)
		_, sense := send(t, n, "d1 00 00000007 00000000 00000002 0000")
		assert.Equal(t, scsi.CommandSequenceError, sense.Code)
	})
}

func TestTunnelMemoryIsBounded(t *testing.T) {
	const large = 50 << 20
	target := scsi.NewTarget(unit{func(_ context.Context, cmd *scsi.Command) scsi.Result {
		return scsi.Result{DataInLen: len(cmd.DataIn)}
	}}, nil)
	first, second, third := ready(t, target), ready(t, target), ready(t, target)
	require.Zero(t, submit(t, first, 1, 0, "", large))
	assert.Equal(t, scsi.InsufficientResources, submit(t, first, 2, 0, "", large).Code, "the session's limit")
	require.Zero(t, submit(t, second, 1, 0, "", large))
	assert.Equal(t, scsi.InsufficientResources, submit(t, third, 1, 0, "", large).Code, "the target's limit")
	require.NoError(t, first.Close())
	assert.Zero(t, submit(t, third, 1, 0, "", large))

	n := ready(t, target)
	for tag := range scsi.Tag(2000) {
		require.Zero(t, submit(t, n, tag, 0, "", 0), "results without data make room")
	}
	for tag := range scsi.Tag(1024) {
		require.Zero(t, submit(t, n, 5000+tag, 0, "", 1))
	}
	assert.Equal(t, scsi.InsufficientResources, submit(t, n, 1, 0, "", 1).Code)
}

func TestShortResultGivesBackItsRoom(t *testing.T) {
	n := ready(t, scsi.NewTarget(echo, nil))
	for tag := range scsi.Tag(10) {
		require.Zero(t, submit(t, n, tag, 0, "short", 50<<20))
	}
	data, _ := send(t, n, "d1 00 00000003 00000000 00000064 0000")
	assert.Equal(t, "short", string(data))
}

func TestTunnelCarriesOnlyTheUnitsCommands(t *testing.T) {
	n := ready(t, scsi.NewTarget(echo, nil))
	nested := scsi.Submit(1, scsi.Submit(2, &scsi.Command{CDB: []byte{0x7F}}))
	_, sense := ended(t, nested, n.Execute(t.Context(), nested))
	assert.Equal(t, scsi.InvalidOperationCode, sense.Code)
	_, sense = send(t, n, "d0 00 00000001 00000000 000000f0 0000")
	assert.Equal(t, scsi.ParameterListLength, sense.Code)
}
