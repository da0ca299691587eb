package osdcmd_test

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// FuzzKeyedDevice sends any bytes to a device with keys, under a right request value for any capability without permissions.
// It must change nothing.
func FuzzKeyedDevice(f *testing.F) {
	r, function := newFurnishedRig(f)
	for i, row := range permissionRows(function) {
		r.method = signedMethods[i%len(signedMethods)]
		cmd := r.sign(row.request, row.capabilities...).Command
		f.Add(cmd.CDB, cmd.DataOut, uint16(len(cmd.DataIn)))
	}
	before, err := takeDump(r.device)
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, start, out []byte, inLen uint16) {
		r.TB = t
		defer func() { r.TB = f }()
		cmd := &scsi.Command{CDB: make([]byte, wire.CDBLen), DataOut: slices.Clone(out), DataIn: make([]byte, inLen)}
		copy(cmd.CDB, start)
		r.signWithoutPermissions(cmd)
		result := r.execute(cmd)
		require.LessOrEqual(t, result.DataInLen, int(inLen))
		if e := r.senseOf(result); e != nil {
			require.Equal(t, scsi.IllegalRequest, e.Key, e)
		} else {
			require.Contains(t, []wire.Action{wire.GetAttributes, wire.SetAttributes, wire.Records}, wire.Action(wire.Uint(cmd.CDB[8:10])))
		}
		after, err := takeDump(r.device)
		require.NoError(t, err)
		require.True(t, after.equal(before), after.difference(before))
	})
}

func (r *keyedRig) signWithoutPermissions(cmd *scsi.Command) {
	cdb, h := cmd.CDB, handSigner{newHash: sha256.New}
	cdb[0], cdb[81], cdb[82], cdb[129], cdb[130] = wire.OperationCode, 2, max(1, cdb[82]&3), 0, 0
	clear(cdb[184:216])
	c, _ := wire.ParseCapability(cdb[80:184]) // the device must refuse a bad one
	secret := keyAt(wire.WorkingKey, 0)
	if c.Kind == wire.UserObject || c.Kind == wire.Collection {
		secret = keyAt(wire.WorkingKey, c.Partition)
	}
	key := h.mac(secret.Authentication, cdb[80:184], r.system[:])
	if c.Method == wire.CapKey {
		copy(cdb[184:], h.mac(key, r.token))
		return
	}
	_, _ = rand.Read(cdb[222:228]) // it never fails
	copy(cdb[184:], h.mac(key, cdb))
}
