package osdcmd_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

// check runs the checker on a rig that is closed, and returns a line for each fault.
func (r *rig) check(repair bool) string {
	var lines strings.Builder
	require.NoError(r, osdcmd.Check(context.Background(), r.dir, repair, func(f osdcmd.Fault) { lines.WriteString(f.Text + "\n") }))
	return lines.String()
}

// runSQL changes the database of a rig that is closed, and keeps its checksums right.
func (r *rig) runSQL(sql string) {
	folder, err := disk.OpenFolder(r.dir)
	require.NoError(r, err)
	db, err := sqlite.Open(folder, sqlite.Options{Format: sqlite.Format{Application: 0x4F534432, Version: attrdb.FormatVersion}})
	require.NoError(r, err)
	require.NoError(r, errors.Join(db.Begin(false), db.Conn().Script(sql), db.Commit(), db.Close(), folder.Close()))
}

func TestCheckNamesAndRepairsEachFault(t *testing.T) {
	for sql, want := range map[string]string{
		"DELETE FROM objects WHERE id = 0x10000":                     "object 0x10000 in partition 0x10000: it has attributes or data but no record",
		"DELETE FROM objects WHERE kind = 2":                         "partition 0x10000: it has contents but no record",
		"DELETE FROM objects WHERE kind = 1":                         "the root: it has contents but no record",
		"DELETE FROM objects WHERE kind = 64":                        "its collection pointer 1 names no linked collection",
		"UPDATE packs SET live = 1":                                  "its count of the bytes in use in data file 0x1 is not 8",
		"DELETE FROM members":                                        "object 0x10000 points to it but is not listed",
		"DELETE FROM attrs WHERE page = 4":                           "it lists member 0x10000, which does not point to it",
		"INSERT INTO members SELECT shelf, 65537, 7 FROM partitions": "it lists member 0x7, but one of the two does not exist",
		"UPDATE objects SET length = 2 WHERE kind = 128":             "its length is recorded as 2 and is really 8",
		"UPDATE objects SET used = 1 WHERE kind = 128":               "its used capacity is recorded as 1 and is really 16",
		"UPDATE objects SET used = 1 WHERE kind = 2":                 "partition 0x10000: its used capacity is recorded as 1 and is really 16",
		"UPDATE objects SET members = 9 WHERE kind = 64":             "its number of members is recorded as 9 and is really 1",
		"UPDATE objects SET members = 9 WHERE kind = 2":              "its number of user objects is recorded as 9",
		"UPDATE objects SET collections = 9 WHERE id = 0":            "its number of collections is recorded as 9",
		"UPDATE objects SET members = 9 WHERE kind = 1":              "its number of partitions is recorded as 9",
	} {
		t.Run(sql, func(t *testing.T) {
			r := newRig(t)
			id := r.put("precious")
			r.do(setting(on(wire.SetAttributes, id), uintAttr(colour, 7)), 0)
			r.collect(id)
			r.close()
			require.Empty(t, r.check(false))
			r.runSQL(sql)
			assert.Contains(t, r.check(false), want)
			assert.Contains(t, r.check(true), want, "looking changed nothing")
			assert.Empty(t, r.check(false))
			r.open()
			assert.Equal(t, "precious", r.content(id))
			assert.EqualValues(t, 7, r.number(id, colour))
		})
	}
}

func TestCheckLeavesWhatItCannotMend(t *testing.T) {
	for sql, want := range map[string]string{
		"UPDATE objects SET kind = 7 WHERE kind = 128":                           "its type code 7 does not go with its IDs",
		"INSERT INTO extents SELECT part, id, 2, 1, blob, at FROM extents":       "two runs of its data overlap at 2",
		"INSERT INTO functions SELECT shelf, 70000, 1 FROM partitions":           "function 0x11170 has code but no description",
		"UPDATE extents SET length = 9; UPDATE objects SET used = 9 WHERE used ": "the database does not say where it is",
	} {
		r := newRig(t)
		r.put("precious")
		r.close()
		r.runSQL(sql)
		assert.Contains(t, r.check(true), want)
		assert.Contains(t, r.check(false), want)
	}
}

func TestRepairKeepsAStrayFile(t *testing.T) {
	r := newRig(t)
	r.put("precious")
	r.close()
	r.runSQL("DELETE FROM extents; DELETE FROM segments; DELETE FROM packs; DELETE FROM objects WHERE kind = 128")
	assert.Contains(t, r.check(true), `data/0/1 (8 bytes) belongs to no object; it is now object "data/0/1" (0x10001) in partition "lost+found" (0x10001)`)
	r.open()
	read := at(wire.Read, 0x10001, 0, 8)
	read.Partition = 0x10001
	assert.Equal(t, "precious", string(r.do(read, 8)))
}

func TestCheckFindsADamagedDatabase(t *testing.T) {
	r := newRig(t)
	r.createMany(2000, uintAttr(colour, 1))
	r.close()
	path := filepath.Join(r.dir, "attrs.db")
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	clear(content[len(content)-4096:])
	require.NoError(t, os.WriteFile(path, content, 0o600))
	assert.Contains(t, r.check(false), "attrs.db")
	assert.Contains(t, r.check(true), "attrs.db was rebuilt without 1 of its")
	assert.Empty(t, r.check(false))
	r.open()
	assert.EqualValues(t, 2000, r.number(0, wire.PartitionObjects))
}

func TestRepairSavesWhatFollowsDamageInTheJournal(t *testing.T) {
	r, disk := newSimRig(t, osdcmd.Options{Sync: true})
	var ids []wire.ID
	for i := range 200 {
		ids = append(ids, r.put(fmt.Sprint("object ", i)))
	}
	disk = disk.Kill()
	disk.ZeroSector("attrs.journal", 10_000)
	_, err := osdcmd.OpenFS(disk, t.TempDir(), osdcmd.Options{})
	require.ErrorContains(t, err, "attrs.journal")
	require.ErrorContains(t, err, "check --repair")

	var faults []osdcmd.Fault
	require.NoError(t, osdcmd.CheckOn(t.Context(), disk, osdcmd.CheckOptions{Repair: true}, func(f osdcmd.Fault) { faults = append(faults, f) }))
	assert.Contains(t, faults[0].Text, "attrs.journal")
	r.openOn(disk)
	saved := 0
	for i, id := range ids {
		if data, _ := r.try(at(wire.Read, id, 0, 20), 20); string(data) == fmt.Sprint("object ", i) {
			saved++
		}
	}
	assert.InDelta(t, 197, saved, 2)
}

func TestRepairKeepsTheDataOfALostMap(t *testing.T) {
	r := newRig(t)
	r.put("precious")
	r.close()
	r.runSQL("DELETE FROM extents")
	assert.Contains(t, r.check(true), `blob 0x1 (8 bytes) belongs to no object; it is now object "blob 0x1" (0x10001) in partition "lost+found"`)
	r.open()
	assert.Equal(t, "precious", string(r.do(in(0x10001, at(wire.Read, 0x10001, 0, 8)), 8)))
}

func TestCheckMakesNoStore(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "typo")
	assert.ErrorContains(t, osdcmd.Check(t.Context(), dir, false, nil), "there is no store")
	assert.NoDirExists(t, dir)
}
