package bench

import (
	"context"
	"encoding/binary"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const staleBytes = "not those that were last written"

// forgetful is a device that does the first honestWrites of its WRITEs, and only acknowledges the rest.
type forgetful struct {
	unit
	honestWrites atomic.Int64
}

func newForgetful(t *testing.T, honestWrites int64) *forgetful {
	device, err := osdcmd.Open(t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, device.Close()) })
	f := &forgetful{unit: device}
	f.honestWrites.Store(honestWrites)
	return f
}

func (f *forgetful) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	isWrite := wire.Action(binary.BigEndian.Uint16(cmd.CDB[wire.FieldAction:])) == wire.Write
	if isWrite && f.honestWrites.Add(-1) < 0 {
		return scsi.Result{}
	}
	return f.unit.Execute(ctx, cmd)
}

func TestOneDroppedWriteFailsATiming(t *testing.T) {
	const prefill = 2
	// The large writes go round the volume several times, so the dropped one covers its own pass's bytes.
	for _, l := range []load{writes(smallIO, 1, 20), writes(largeIO, 1, 6)} {
		object, err := createVolume(t.Context(), newForgetful(t, int64(prefill+2*l.count-1)), prefill*largeIO)
		require.NoError(t, err)
		var s session
		c := comparison{cases: []rival{object.rival(l)}}
		require.NoError(t, s.compareAll(t.Context(), c), l)
		assert.ErrorContains(t, s.compareAll(t.Context(), c), staleBytes, l)
	}
}

func TestDroppedWritesFailTheHistoryWorkload(t *testing.T) {
	s := session{Options: Options{Quick: true}}
	const untilOverwrites = 6 // both empty objects are written, and the direct one again
	err := s.versionsAgainstDirect("here")(t.Context(), newForgetful(t, untilOverwrites))
	assert.ErrorContains(t, err, "over old data")
	assert.ErrorContains(t, err, staleBytes)
}

func TestDroppedWritesFailTheQoSWorkload(t *testing.T) {
	device := newForgetful(t, 2)
	var tenants []*tenant
	for i := range wire.ID(2) {
		next := &tenant{unit: device, locker: partitionID + i}
		data, err := createVolume(t.Context(), next, largeIO)
		require.NoError(t, err)
		next.data = data
		tenants = append(tenants, next)
	}
	// The writer might not get a turn in a short window, so it has one now.
	require.NoError(t, tenants[1].data.fill(t.Context()))
	_, _, _, err := contend(t.Context(), tenants, time.Millisecond)
	assert.ErrorContains(t, err, staleBytes)
}

func TestAWrongCopyOfATreeIsCaught(t *testing.T) {
	dir, files := t.TempDir(), []int{0, 1, 2}
	require.NoError(t, makeTree(t.Context(), dir, len(files), writeFile))
	require.NoError(t, checkTree(dir, files))
	assert.EqualError(t, checkTree(dir, files[:2]), "the number of files is 3, not 2")
	assert.ErrorIs(t, checkTree(dir, append(files, 3)), os.ErrNotExist)
	require.NoError(t, writeFile(filepath.Join(dir, filePath(1)), 2))
	assert.EqualError(t, checkTree(dir, files), "tree/0000/001 has the wrong bytes")
	assert.Error(t, checkEnds(fileContent(1), 2))
}

// stalling is a unit whose next command takes as long as it is told.
type stalling struct{ next time.Duration }

func (s *stalling) Execute(context.Context, *scsi.Command) scsi.Result {
	time.Sleep(s.next)
	return scsi.Result{}
}

func TestABystanderKeepsItsSlowestCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &stalling{}
		b := bystander{session: device}
		for _, took := range []time.Duration{time.Millisecond, time.Second, time.Millisecond} {
			device.next = took
			b.Execute(t.Context(), nil)
		}
		assert.Equal(t, time.Second, b.slowest)
	})
}
