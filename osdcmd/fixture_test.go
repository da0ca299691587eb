package osdcmd_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const part = wire.FirstID

var colour = wire.AttrID{Page: 0x10000, Number: 1}

// rig is a device in a folder of its own, with one partition, driven at the command layer.
type rig struct {
	testing.TB
	dir     string
	options osdcmd.Options
	user    string
	device  *osdcmd.Device
	// damaged spares a store that the test has broken from the check at its end.
	damaged bool
}

func newRig(t testing.TB, limits ...func(*active.Limits)) *rig {
	r := &rig{TB: t, dir: t.TempDir()}
	for _, set := range limits {
		set(&r.options.Functions)
	}
	r.open()
	t.Cleanup(r.close)
	r.do(wire.Request{CDB: wire.CDB{Action: wire.CreatePartition, Partition: part}}, 0)
	return r
}

func (r *rig) open() {
	var err error
	r.device, err = osdcmd.Open(r.dir, r.options)
	require.NoError(r, err)
}

func (r *rig) close() {
	if r.device != nil {
		device := r.device
		r.device = nil
		if !r.damaged {
			assert.NoError(r, checkStructure(device))
		}
		require.NoError(r, device.Close())
	}
}

// raw runs a command into a buffer of junk.
func (r *rig) raw(cdb, out []byte, inLen int) ([]byte, *wire.Error) {
	r.Helper()
	cmd := &scsi.Command{User: r.user, CDB: cdb, DataOut: out, DataIn: bytes.Repeat([]byte{0xEE}, inLen)}
	result := r.device.Execute(r.Context(), cmd)
	if result.Status == scsi.Good {
		return cmd.DataIn[:result.DataInLen], nil
	}
	e, err := wire.ParseError(result.Sense)
	require.NoError(r, err)
	return cmd.DataIn[:result.DataInLen], e
}

func (r *rig) try(request wire.Request, inLen int) ([]byte, *wire.Error) {
	r.Helper()
	cdb, out, err := request.Encode()
	require.NoError(r, err)
	return r.raw(cdb, out, inLen)
}

func (r *rig) do(request wire.Request, inLen int) []byte {
	r.Helper()
	data, e := r.try(request, inLen)
	require.Nil(r, e)
	return data
}

func on(action wire.Action, id wire.ID) wire.Request {
	return wire.Request{CDB: wire.CDB{Action: action, Partition: part, Object: id}}
}

func at(action wire.Action, id wire.ID, address, length uint64) wire.Request {
	request := on(action, id)
	request.Address, request.Length = address, length
	return request
}

func writing(id wire.ID, address uint64, data string) wire.Request {
	request := at(wire.Write, id, address, uint64(len(data)))
	request.Data = []byte(data)
	return request
}

func onRecords(id wire.ID, allocation int, ops ...wire.RecordOp) wire.Request {
	request := at(wire.Records, id, 0, uint64(allocation))
	request.Records = ops
	return request
}

func setting(request wire.Request, attrs ...wire.Attr) wire.Request {
	request.Set = attrs
	return request
}

func uintAttr(id wire.AttrID, n uint64) wire.Attr {
	return wire.Attr{ID: id, Value: wire.UintValue(n, 8)}
}

// getting runs a command that has no Data-In of its own, and returns one attribute.
func (r *rig) getting(request wire.Request, id wire.AttrID) []byte {
	r.Helper()
	request.Get = []wire.AttrID{id}
	list, err := wire.ParseRetrieved(r.do(request, request.RetrieveAfter(0, 1024)))
	require.NoError(r, err)
	return list.Attrs[0].Value
}

func (r *rig) number(object wire.ID, id wire.AttrID) uint64 {
	r.Helper()
	return wire.Uint(r.getting(on(wire.GetAttributes, object), id))
}

func (r *rig) create(action wire.Action, attrs ...wire.Attr) wire.ID {
	r.Helper()
	return wire.ID(wire.Uint(r.getting(setting(on(action, 0), attrs...), wire.CurrentObject)))
}

func (r *rig) put(data string) wire.ID {
	r.Helper()
	id := r.create(wire.Create)
	r.do(writing(id, 0, data), 0)
	return id
}

func (r *rig) content(id wire.ID) string {
	r.Helper()
	length := r.number(id, wire.UserLength)
	return string(r.do(at(wire.Read, id, 0, length), int(length)))
}

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	require.NoError(t, err)
	return b
}
