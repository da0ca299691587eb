package osdcmd_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite"
)

// Each journal is replayed twice as it was just before its checkpoint, so no statement that reached one is left out.
func TestReplaysDoNotDependOnQueryPlans(t *testing.T) {
	if testing.Short() {
		t.Skip("reads the whole store after each of 600 commands")
	}
	filled := map[string]bool{}
	for seed := range uint64(2) {
		synctest.Test(t, func(t *testing.T) {
			for _, d := range fullJournals(t, seed) {
				forward, reversed := replayedRows(t, d, false), replayedRows(t, d, true)
				for table, rows := range forward {
					require.Equal(t, rows, reversed[table], table)
					filled[table] = filled[table] || len(rows) > 0
				}
			}
		})
	}
	for _, table := range []string{"objects", "runs", "attrs", "members", "extents", "versions", "history", "records", "segments", "packs"} {
		assert.True(t, filled[table], table)
	}
}

// fullJournals runs random commands, and returns the disk as a kill would leave it at the start of each checkpoint.
func fullJournals(t *testing.T, seed uint64) (disks []*simdisk.Disk) {
	r, d := newCrashRun(t, seed), simdisk.New()
	require.NoError(t, r.begin(d))
	hasRecords := false
	d.SetHook(func(op simdisk.Op, name string) error {
		r.locked(func() {
			switch {
			case op == simdisk.Write && name == sqlite.JournalName:
				hasRecords = true
			case op == simdisk.Write && name == sqlite.LogName && hasRecords:
				disks, hasRecords = append(disks, d.Kill()), false
			}
		})
		return nil
	})
	require.NoError(t, errors.Join(r.work(d, 300), r.device.Close()))
	require.NotEmpty(t, disks)
	return disks
}

// replayedRows returns the rows of each table, as text, once a copy of a disk has replayed its journal.
func replayedRows(t *testing.T, d *simdisk.Disk, isReversed bool) map[string][]string {
	d = d.Kill()
	db, _, err := attrdb.Open(d, attrdb.Options{ReverseReplays: isReversed})
	require.NoError(t, err)
	require.NoError(t, db.Close())
	const application = 0x4F534432
	journal, err := sqlite.Open(d, sqlite.Options{Format: sqlite.Format{Application: application, Version: attrdb.FormatVersion}})
	require.NoError(t, err)
	texts := func(sql string) (rows []string) {
		q := journal.Conn().Query(sql)
		for q.Next() {
			rows = append(rows, string(q.ReadBlob()))
		}
		err = errors.Join(err, q.Done())
		return rows
	}
	tables := map[string][]string{}
	for _, table := range texts(`SELECT name FROM sqlite_schema WHERE type = 'table'`) {
		columns := texts(`SELECT 'quote("' || name || '")' FROM pragma_table_info('` + table + `')`)
		tables[table] = texts(`SELECT concat_ws(' ', ` + strings.Join(columns, ", ") + `) FROM ` + table)
		slices.Sort(tables[table])
	}
	require.NoError(t, errors.Join(err, journal.Close()))
	return tables
}
