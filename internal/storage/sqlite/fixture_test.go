package sqlite

import (
	"bytes"
	"errors"
	"log/slog"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
)

var testFormat = Format{
	Application: 7, Version: 2,
	Schema: `CREATE TABLE t (id INTEGER NOT NULL, padding BLOB NOT NULL, PRIMARY KEY (id)) WITHOUT ROWID;
		CREATE TABLE other (id INTEGER NOT NULL, tag INTEGER NOT NULL, PRIMARY KEY (id)) WITHOUT ROWID;
		CREATE INDEX other_by_tag ON other (tag);`,
}

var errGaveUp = errors.New("the caller gave up")

// testDB is a database whose table t has the IDs from 1 up.
type testDB struct {
	*Journal
	t   testing.TB
	log *bytes.Buffer
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func tryOpen(t testing.TB, fsys disk.FS, options Options) (testDB, error) {
	db := testDB{t: t, log: &bytes.Buffer{}}
	options.Log = slog.New(slog.NewTextHandler(db.log, nil))
	if options.Format == (Format{}) {
		options.Format = testFormat
	}
	var err error
	if db.Journal, err = Open(fsys, options); err != nil {
		return db, err
	}
	if tables, err := db.conn.tables("main"); err != nil || len(tables) > 0 {
		return db, err
	}
	return db, db.change(false, func() error { return db.conn.Script(options.Format.Schema) })
}

func mustOpen(t testing.TB, fsys disk.FS) testDB {
	t.Helper()
	db, err := tryOpen(t, fsys, Options{})
	require.NoError(t, err)
	return db
}

func (db testDB) close() {
	db.t.Helper()
	require.NoError(db.t, db.Close())
}

func (db testDB) change(freesSpace bool, do func() error) error {
	if err := db.Begin(freesSpace); err != nil {
		return err
	}
	err := do()
	if err == nil {
		err = db.Commit()
	}
	if err != nil {
		db.Rollback()
	}
	return err
}

func (db testDB) insert(rows, padding int) (err error) {
	for i := 0; i < rows && err == nil; i++ {
		err = db.conn.Query("INSERT INTO t SELECT coalesce(max(id), 0) + 1, ? FROM t").Blob(bytes.Repeat([]byte{'x'}, padding)).Run()
	}
	return err
}

func (db testDB) add(rows, padding int) error {
	return db.change(false, func() error { return db.insert(rows, padding) })
}

func (db testDB) mustAdd(rows, padding int) {
	db.t.Helper()
	require.NoError(db.t, db.add(rows, padding))
}

func (db testDB) run(freesSpace bool, sql string) error {
	return db.change(freesSpace, func() error { return db.conn.Query(sql).Run() })
}

func (db testDB) scalar(sql string) int64 {
	db.t.Helper()
	value, err := db.conn.Query(sql).Scalar()
	require.NoError(db.t, err)
	return value
}

// tryCount reads every byte of t.
func (db testDB) tryCount() (int64, error) {
	return db.conn.Query("SELECT count(*) FROM t WHERE rtrim(padding, 'x') = ''").Scalar()
}

func (db testDB) count() int64 {
	db.t.Helper()
	count, err := db.tryCount()
	require.NoError(db.t, err)
	return count
}

func (db testDB) requireIntact() {
	db.t.Helper()
	lines, err := db.conn.Query("PRAGMA integrity_check").texts()
	require.NoError(db.t, err)
	require.Equal(db.t, []string{"ok"}, lines)
}

// countIn opens a disk, which must be intact, and counts its rows.
func countIn(t testing.TB, fsys disk.FS) int64 {
	t.Helper()
	db := mustOpen(t, fsys)
	defer db.close()
	db.requireIntact()
	return db.count()
}

func readFile(t testing.TB, fsys disk.FS, name string) []byte {
	t.Helper()
	file, err := fsys.Open(name)
	require.NoError(t, err)
	length, err := file.Size()
	require.NoError(t, err)
	content, err := (&part{File: file}).readStart(int(length))
	require.NoError(t, errors.Join(err, file.Close()))
	return content
}

func writeFile(t testing.TB, fsys disk.FS, name string, content []byte) {
	t.Helper()
	file, err := fsys.Create(name)
	require.NoError(t, err)
	_, err = file.WriteAt(content, 0)
	require.NoError(t, errors.Join(err, file.Close(), fsys.SyncAll()))
}

// forbidChanges fails the test if anything changes the disk.
func forbidChanges(t testing.TB, d *simdisk.Disk) {
	d.SetHook(func(op simdisk.Op, name string) error {
		if op != simdisk.Read {
			t.Errorf("%s %s", op, name)
		}
		return nil
	})
}

// crashesDuring returns what a kill or a power loss would leave before each change that do makes to a disk.
func crashesDuring(d *simdisk.Disk, rng *rand.Rand, do func()) (crashes []*simdisk.Disk) {
	d.SetHook(func(op simdisk.Op, _ string) error {
		if op != simdisk.Read {
			crashes = append(crashes, d.Kill(), d.PowerLoss(rng), d.PowerLoss(rng))
		}
		return nil
	})
	defer d.SetHook(nil)
	do()
	return crashes
}

// killedBefore returns the disk as a kill would leave it before the nth call of a kind that do makes.
func killedBefore(t testing.TB, d *simdisk.Disk, op simdisk.Op, name string, nth int, do func() error) (killed *simdisk.Disk) {
	t.Helper()
	d.SetHook(func(called simdisk.Op, on string) error {
		if called != op || on != name {
			return nil
		}
		nth--
		if nth == 0 {
			killed = d.Kill()
		}
		return nil
	})
	defer d.SetHook(nil)
	require.NoError(t, do())
	require.NotNil(t, killed)
	return killed
}
