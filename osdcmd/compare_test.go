package osdcmd_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestConditionalSetsOnTheWire(t *testing.T) {
	r := newRig(t)
	object := r.put("data")
	swap := func(action wire.Action, compared, put, name string) []byte {
		request := setting(on(action, object),
			wire.Attr{ID: colour, Value: []byte(compared)}, wire.Attr{ID: colour, Value: []byte(put)}, wire.Attr{ID: wire.UserName, Value: []byte(name)})
		return r.do(request, request.RetrieveAfter(0, 64))
	}
	state := func() string {
		return string(r.getting(on(wire.GetAttributes, object), colour)) + "," + string(r.getting(on(wire.GetAttributes, object), wire.UserName))
	}
	none, red := unhex(t, "09000000 00000010 00010000 00000001 000000000000 0000"), unhex(t, "09000000 00000018 00010000 00000001 000000000000 0003 7265640000000000")
	require.Equal(t, none, swap(0x8891, "blue", "red", "a"))
	require.Equal(t, ",", state())
	require.Equal(t, none, swap(0x8891, "", "red", "b"))
	require.Equal(t, "red,b", state())
	require.Equal(t, red, swap(0x88A5, "re", "green", "c"))
	require.Equal(t, "red,c", state())
	require.Equal(t, red, swap(0x88A5, "red", "", "d"))
	require.Equal(t, ",d", state())
	r.endsWith(scsi.InvalidFieldInList, setting(on(wire.ConditionalSetAttributes, object), wire.Attr{ID: colour}))
}

func TestReadMapsAndCompareOnTheWire(t *testing.T) {
	r := newRig(t)
	object := r.put(strings.Repeat("x", 100))
	request := at(0x88B2, object, 0, 200)
	request.Compared = &wire.Input{Partition: r.derived(wire.CreateSnapshot, part), ID: object}
	_, out, err := request.Encode()
	require.NoError(t, err)
	require.Equal(t, unhex(t, "0100 0000 00000010 0000000000010001 0000000000010000"), out[40:])
	require.Equal(t, make([]byte, 8), r.do(request, 200))

	r.do(writing(object, 16, "yy"), 0)
	r.do(at(wire.Clear, object, 32, 4), 0)
	r.do(setting(on(wire.SetAttributes, object), uintAttr(wire.UserLength, 96)), 0)
	require.Equal(t, unhex(t, `0000000000000030
		00000001 00000002 0000000000000010  00000002 00000004 0000000000000020  00000002 00000004 0000000000000060`), r.do(request, 200))
	request.Address = 101
	r.endsWith(scsi.InvalidFieldInCDB, request)
}

func TestACompleteListHasNoIdentifier(t *testing.T) {
	r := newRig(t)
	r.put("a")
	r.put("b")
	request := at(wire.List, 0, 0, wire.ListingHeaderLen+8)
	first, err := wire.ParseListing(r.do(request, 100))
	require.NoError(t, err)
	require.NotZero(t, first.ListID)
	request.Address, request.ListID = uint64(first.Next), first.ListID
	last, err := wire.ParseListing(r.do(request, 100))
	require.NoError(t, err)
	require.Len(t, last.Objects, 1)
	require.Zero(t, last.ListID)
}
