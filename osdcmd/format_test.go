package osdcmd_test

import (
	"archive/zip"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/testing/wasmtest"
	"osdtarget/osdcmd/wire"
)

var writeSample = flag.Bool("write-sample", false, "write the sample store of the current format version, if there is none")

func samplePath(version int) string { return fmt.Sprintf("../testdata/stores/store-v%d.zip", version) }

const (
	samplePlain, sampleVersioned, sampleCollection, sampleFunction = 0x20000, 1<<63 + 5, 0x20001, 0x20002
	sampleSnapshot                                                 = part + 1
)

func recordsRequest(op wire.RecordOp) wire.Request {
	request := at(wire.Records, samplePlain, 0, 256)
	request.Records = []wire.RecordOp{op}
	return request
}

// saveSample stores some of everything: one half in the database, and one that a kill has left in the journal.
func saveSample(t *testing.T, path string) {
	r := newRig(t)
	r.do(setting(on(wire.Create, samplePlain), wire.Attr{ID: colour, Value: []byte("red")}, wire.Attr{ID: wire.UserName, Value: []byte("plain")}), 0)
	r.do(writing(samplePlain, 2, "data"), 0)
	r.do(on(wire.CreateCollection, sampleCollection), 0)
	r.do(setting(on(wire.SetAttributes, samplePlain), uintAttr(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, sampleCollection)), 0)
	r.do(extended(wire.Create, wire.OnFunction, sampleFunction, wire.Active{Code: wasmtest.Cat()}), 0)
	r.do(extended(wire.Create, wire.OnCollectionBinding, sampleCollection, wire.Active{Function: sampleFunction}), 0)
	r.do(recordsRequest(wire.RecordOp{Code: wire.WriteRecords, Fork: 3, First: 1 << 63, Count: 2, Version: 9, Data: []byte("abcd")}), 256)
	r.do(setting(on(wire.Create, sampleVersioned), wire.Attr{ID: wire.UserVersioned, Value: []byte{1}}), 0)
	r.do(writing(sampleVersioned, 0, "first"), 0)
	r.do(on(wire.CreateSnapshot, sampleSnapshot), 0)
	r.close()
	r.open()
	r.do(writing(samplePlain, 2, "D"), 0)
	r.do(writing(sampleVersioned, 0, "second"), 0)
	r.do(setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionShare, Value: []byte{30}}), 0)

	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	require.NoError(t, err)
	archive := zip.NewWriter(file)
	require.NoError(t, archive.AddFS(os.DirFS(r.dir)))
	require.NoError(t, errors.Join(archive.Close(), file.Close()))
}

// A sample is written once, by the release that starts its format version, and never again.
func TestStoresOfEveryFormatOpenWhole(t *testing.T) {
	if *writeSample {
		saveSample(t, samplePath(attrdb.FormatVersion))
	}
	samples, err := filepath.Glob("../testdata/stores/store-v*.zip")
	require.NoError(t, err)
	require.NotEmpty(t, samples)
	for _, sample := range samples {
		archive, err := zip.OpenReader(sample)
		require.NoError(t, err)
		r := &rig{TB: t, dir: filepath.Join(t.TempDir(), "store")}
		require.NoError(t, errors.Join(os.CopyFS(r.dir, archive), archive.Close()))
		r.open()

		assert.Equal(t, "\x00\x00Data", r.content(samplePlain))
		assert.Equal(t, "\x00\x00data", string(r.do(in(sampleSnapshot, at(wire.Read, samplePlain, 0, 6)), 6)))
		assert.Equal(t, "red", string(r.getting(on(wire.GetAttributes, samplePlain), colour)))
		assert.EqualValues(t, samplePlain, r.found(finding(part, wire.UserObject, "plain", "", 0)).ID)
		assert.Equal(t, "\x00\x00Data", r.output(sampleCollection, wire.Active{}))
		assert.Equal(t, "second", r.content(sampleVersioned))
		old := at(wire.Read, sampleVersioned, 0, 5)
		old.Version = new(uint64(1))
		assert.Equal(t, "first", string(r.do(old, 5)))
		results, err := wire.ParseRecordResults(r.do(recordsRequest(wire.RecordOp{Code: wire.ReadRecords, Fork: 3}), 256), 1)
		require.NoError(t, err)
		assert.Equal(t, []wire.RecordEntry{{First: 1 << 63, Count: 2, Version: 9, Length: 4, Data: []byte("abcd")}}, results[0].Entries)
		assert.EqualValues(t, 30, r.number(0, wire.PartitionShare))
		assert.EqualValues(t, 3, r.number(0, wire.PartitionObjects))
		r.close()
	}
}
