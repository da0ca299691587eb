package osdcmd_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// FuzzDevice sends any bytes to a device that holds some of everything. Whatever
// they are, the store stays sound, and if they are refused it stays as it was.
func FuzzDevice(f *testing.F) {
	r, disk := newCrashRun(f, 3), simdisk.New()
	require.NoError(f, r.begin(disk))
	for len(r.history[len(r.history)-1].after.data) < 4 {
		_, err := r.step(r.modelCommand())
		require.NoError(f, err)
	}
	before := r.history[len(r.history)-1].after
	require.NoError(f, r.device.Close())

	seeds := []wire.Request{extended(wire.Write, wire.DiskToDisk, 0, wire.Active{Function: 1, Args: []string{"1", "99"}})}
	for object := range before.data {
		if object[1] > seeds[0].Object {
			seeds[0].Partition, seeds[0].Object = object[0], object[1]
		}
	}
	for rng := rand.New(rand.NewPCG(1, 1)); len(seeds) < 100; {
		seeds = append(seeds, r.model.Generate(rng).Request)
	}
	for _, request := range seeds {
		if cdb, out, err := request.Encode(); err == nil && len(out) < 1000 {
			f.Add(cdb[wire.FieldAction:80], out, uint16(4096))
		}
	}
	f.Fuzz(func(t *testing.T, fields, out []byte, inLen uint16) {
		cdb := []byte{wire.OperationCode, 7: wire.CDBLen - 8, wire.CDBLen - 1: 0}
		copy(cdb[wire.FieldAction:], fields)
		device, err := r.open(disk.Kill())
		require.NoError(t, err)
		defer func() { require.NoError(t, device.Close()) }()
		result := device.Execute(t.Context(), &scsi.Command{CDB: cdb, DataOut: out, DataIn: bytes.Repeat([]byte{0xEE}, int(inLen))})
		require.LessOrEqual(t, result.DataInLen, int(inLen))
		require.NoError(t, checkStructure(device))
		if result.Status == scsi.Good {
			return
		}
		sense, err := wire.ParseError(result.Sense)
		require.NoError(t, err)
		require.NotEmpty(t, sense.Reason)
		require.NotEqual(t, scsi.MediumError, sense.Key, sense.Reason)
		if sense.Key != scsi.RecoveredError {
			after, err := takeDump(device)
			require.NoError(t, err)
			require.True(t, after.equal(before), after.difference(before))
		}
	})
}
