package osdcmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestTinyObjectIsReadAfreshAfterEachChange(t *testing.T) {
	const id, snapshot = part + 0x100, part + 0x10
	for name, c := range map[string]struct {
		change wire.Request
		want   string
	}{
		"write":    {change: writing(id, 0, "T"), want: "Tiny"},
		"truncate": {change: setting(on(wire.SetAttributes, id), uintAttr(wire.UserLength, 2)), want: "ti"},
		"replace":  {change: batchOf(0, wire.BatchOp{Code: wire.BatchReplace, Object: id, Data: []byte("new")}), want: "new"},
		"remake":   {change: batchOf(0, wire.BatchOp{Code: wire.BatchRemove, Object: id}, wire.BatchOp{Code: wire.BatchCreate, Object: id})},
		"restore":  {change: in(snapshot, on(wire.RestorePartition, 0)), want: "old"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			read := func() string {
				data, e := r.try(at(wire.Read, id, 0, 100), 100)
				require.Equal(t, scsi.ReadPastEnd, e.Code, e)
				require.EqualValues(t, len(data), e.Info)
				return string(data)
			}
			r.batch(wire.BatchOp{Code: wire.BatchCreate, Object: id, Data: []byte("old")})
			r.do(on(wire.CreateSnapshot, snapshot), 0)
			r.batch(wire.BatchOp{Code: wire.BatchReplace, Object: id, Data: []byte("tiny")})
			require.Equal(t, "tiny", read())
			r.do(c.change, 0)
			assert.Equal(t, c.want, read())
		})
	}
}

func TestTinyObjectIsReadAfterItsPackHasGone(t *testing.T) {
	r := newRig(t)
	id := r.batch(replacing("stays", "tiny"), replacing("a", strings.Repeat("x", 60<<10)), replacing("b", strings.Repeat("x", 60<<10)))[0].Object
	packs, err := filepath.Glob(filepath.Join(r.dir, "data", "*", "*"))
	require.NoError(t, err)
	require.Equal(t, "tiny", string(r.do(at(wire.Read, id, 0, 4), 4)))
	r.batch(onName(wire.BatchRemove, "a"), onName(wire.BatchRemove, "b"))
	require.Eventually(t, func() bool {
		_, err := os.Stat(packs[0])
		return os.IsNotExist(err)
	}, time.Minute, 10*time.Millisecond)
	assert.Equal(t, "tiny", string(r.do(at(wire.Read, id, 0, 4), 4)))
}
