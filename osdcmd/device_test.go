package osdcmd_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestSecondOpenIsRefused(t *testing.T) {
	_, err := osdcmd.Open(newRig(t).dir, osdcmd.Options{})
	assert.ErrorContains(t, err, "in use by another process")
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	r := newRig(t)
	r.close()
	r.runSQL("PRAGMA user_version = 99")
	_, err := osdcmd.Open(r.dir, osdcmd.Options{})
	assert.ErrorContains(t, err, "format version 99")
}

func TestDataWithoutItsDatabaseIsLeftAlone(t *testing.T) {
	r := newRig(t)
	r.put("precious")
	r.close()
	require.NoError(t, os.Remove(filepath.Join(r.dir, "attrs.db")))
	_, err := osdcmd.Open(r.dir, osdcmd.Options{})
	assert.ErrorContains(t, err, "attrs.db is missing")
	assert.Len(t, r.dataFiles(), 1)
}

func (r *rig) dataFiles() []string {
	files, err := filepath.Glob(filepath.Join(r.dir, "data", "*", "*"))
	require.NoError(r, err)
	return files
}

func TestIdentityAndChosenIDsOutliveFormatAndRestart(t *testing.T) {
	r := newRig(t)
	serial, first := r.device.Identity().Serial, r.create(wire.Create)
	r.do(on(wire.FormatOSD, 0), 0)
	r.close()
	r.open()
	r.do(on(wire.CreatePartition, 0), 0)
	assert.Equal(t, serial, r.device.Identity().Serial)
	assert.Equal(t, first+1, r.create(wire.Create))
}

func TestChosenIDsAvoidThoseThatClientsTook(t *testing.T) {
	r := newRig(t)
	first := r.create(wire.Create)
	r.do(on(wire.Create, first+1), 0)
	assert.Equal(t, first+2, r.create(wire.Create))

	// A taken ID can also come back with a snapshot.
	r.do(on(wire.Create, first+4), 0)
	r.do(on(wire.CreateSnapshot, snap), 0)
	r.do(on(wire.Remove, first+4), 0)
	assert.Equal(t, first+3, r.create(wire.Create))
	r.do(in(snap, on(wire.RestorePartition, 0)), 0)
	assert.Equal(t, first+5, r.create(wire.Create))
}

func TestRemovedDataFreesItsFile(t *testing.T) {
	r := newRig(t)
	r.create(wire.Create)
	id := r.put("data")
	assert.Len(t, r.dataFiles(), 1, "an object without data has no file")
	r.do(on(wire.Remove, id), 0)
	assert.Eventually(t, func() bool { return len(r.dataFiles()) == 0 }, time.Minute, 5*time.Millisecond)
}

func TestReplyBytes(t *testing.T) {
	r := newRig(t)
	collection := r.create(wire.CreateCollection)
	id := r.create(wire.Create, wire.Attr{ID: colour, Value: []byte("red")},
		uintAttr(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, uint64(collection)))
	r.do(writing(id, 4, "data"), 0)

	list := at(wire.List, 0, 0, 200)
	list.Options, list.Get = wire.ListAttr, []wire.AttrID{colour}
	data := r.do(list, 200)
	clear(data[16:20]) // the list identifier is the device's to choose
	assert.Equal(t, unhex(t, `0000000000000038 0000000000000000 00000000 000000 88
		0000000000010001 80 0000000000 0018 00010000 00000001 000000000000 0003 726564 0000000000`), data)

	query := at(wire.Query, collection, 0, 100)
	query.Query = &wire.QueryList{Criteria: []wire.Criterion{{ID: colour, Min: []byte("r"), Max: []byte("s")}}}
	assert.Equal(t, unhex(t, "000000000000000c 000000 84 0000000000010001"), r.do(query, 100))

	assert.Equal(t, unhex(t, "0000000000000020 00000002 00000004 0000000000000000 00000001 00000004 0000000000000004"),
		r.do(at(wire.ReadMap, id, 0, 100), 100))

	appending := writing(id, 0, "more")
	appending.Action, appending.Format, appending.GetPage = wire.Append, wire.FormatPage, wire.CurrentCommandPage
	assert.Equal(t, unhex(t, strings.Repeat("00", 8)+"fffffffe 00000044"+strings.Repeat("00", 32)+
		"80 000000 0000000000010000 0000000000010001 0000000000000008 0000000000000004"),
		r.do(appending, appending.RetrieveAfter(8, 100)))
}

func TestReadPastTheEnd(t *testing.T) {
	r := newRig(t)
	read := at(wire.Read, r.put("abc"), 1, 16)
	read.Get = []wire.AttrID{wire.UserLength}
	data, e := r.try(read, read.RetrieveAfter(16, 32))
	assert.Equal(t, unhex(t, "6263"+strings.Repeat("00", 14)+"09000000 00000018 00000001 00000082 000000000000 0008 0000000000000003"), data)
	require.NotNil(t, e)
	assert.Equal(t, unhex(t, "72 01 3b17"), e.Sense().Bytes()[:4])
	assert.Equal(t, unhex(t, "0000000000000002"), e.Sense().Bytes()[44:52])
}

func TestOneBadCDBByteIsNamedAndChangesNothing(t *testing.T) {
	r := newRig(t)
	id := r.put("old")
	for _, c := range []struct {
		offset int
		value  byte
		field  wire.Field
	}{
		{7, 192, 7}, {9, 0x98, 8}, {9, 0x9D, 8}, {10, 3, 10}, {11, 0x3F, 11}, {11, 0x00, 11}, {12, 1, 12},
		{16, 1, 16}, {24, 1, 24}, {32, 1, 32}, {39, 200, 32}, {82, 1, 82}, {82, 3, 82},
	} {
		request := writing(id, 0, "new")
		cdb, out, err := request.Encode()
		require.NoError(t, err)
		cdb[c.offset] = c.value
		_, e := r.raw(cdb, out, 0)
		require.NotNil(t, e, "%v", c)
		assert.Equal(t, fmt.Sprint(scsi.IllegalRequest, scsi.InvalidFieldInCDB, c.field), fmt.Sprint(e.Key, e.Code, e.Field), "%v", c)
		assert.NotEmpty(t, e.Reason)
	}
	assert.Equal(t, "old", r.content(id))
}

func TestTimestamps(t *testing.T) {
	r := newRig(t)
	id := r.put("data")
	times := func() (all [5]uint64) {
		get := on(wire.GetAttributes, id)
		get.KeepTimestamps = true
		for i, field := range wire.UserTimesPage.Fields() {
			all[i] = wire.Uint(r.getting(get, field))
		}
		return all
	}
	get := on(wire.GetAttributes, id)
	get.Get = []wire.AttrID{colour}
	for moved, request := range map[int]wire.Request{
		1: get, 2: setting(on(wire.SetAttributes, id), uintAttr(colour, 1)), 3: at(wire.Read, id, 0, 1), 4: writing(id, 0, "D"),
	} {
		for _, request.KeepTimestamps = range []bool{true, false} {
			before := times()
			time.Sleep(2 * time.Millisecond) // timestamps count milliseconds
			r.do(request, 1)
			for i, after := range times() {
				assert.Equal(t, i == moved && !request.KeepTimestamps, after > before[i], "%v, timestamp %d", request.Action, i+1)
			}
		}
	}
	before := times()
	r.close()
	r.open()
	assert.Equal(t, before, times())
}

func TestNamesKeepTheirNumbers(t *testing.T) {
	r := newRig(t)
	define := func(name string, valueType wire.ValueType) *wire.Error {
		value := wire.Definition{Name: name, Type: valueType}.Value()
		_, e := r.try(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.AttrID{Page: wire.NamesPage, Number: 1}, Value: value}), 0)
		return e
	}
	require.Nil(t, define("size", wire.String))
	assert.NotNil(t, define("other", wire.String))
	require.Nil(t, define("size", wire.Integer), "no object has a value yet")
	r.create(wire.Create, uintAttr(wire.AttrID{Page: wire.NamedValuesPage, Number: 1}, 1))
	assert.NotNil(t, define("size", wire.String))
	assert.Nil(t, define("size", wire.Float))
	assert.NotNil(t, define("size", wire.Integer))
}

func TestConformanceTableMatchesDispatch(t *testing.T) {
	doc, err := os.ReadFile("../docs/commands.md")
	require.NoError(t, err)
	supported := map[wire.Action]string{}
	for _, op := range newRig(t).device.Operations() {
		supported[wire.Action(op.ServiceAction)] = "yes"
	}
	for _, action := range wire.Actions() {
		answer, ok := supported[action]
		if !ok {
			answer = "no"
		}
		if action == wire.SetKey || action == wire.SetMasterKey {
			assert.False(t, ok, "this device has no keys")
			answer = "with a master key"
		}
		assert.True(t, strings.Contains(string(doc), fmt.Sprintf("| %04X | %v | %s |", uint16(action), action, answer)), action)
	}
}
