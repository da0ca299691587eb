package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"osdtarget/internal/storage/disk"
)

const lostDataWarning = "power loss took data that was never flushed, so its transaction and all later ones are dropped"

// Format says whose database it is.
type Format struct {
	Application, Version uint32
	// Schema makes the tables of an empty database.
	Schema string
	// UpgradeFrom1 gives a database of version 1 the tables and columns of Schema.
	UpgradeFrom1 string
}

func (f Format) check(application, version uint32) error {
	switch {
	case application != f.Application:
		return fmt.Errorf("%s is another program's database", DatabaseName)
	case version > f.Version:
		return fmt.Errorf("it has format version %d, and this osdtarget reads up to version %d; use a newer osdtarget",
			version, f.Version)
	}
	return nil
}

// Options is how to open a database. Only Format is needed.
type Options struct {
	Format Format
	Data   Data
	Log    *slog.Logger
	// Inspect is for a database on a [disk.Overlay]. It gets no checkpoint that no transaction needs.
	Inspect bool
	// ReverseReplays is for tests. It replays with every scan reversed whose order SQLite may choose.
	ReverseReplays bool
}

func (o Options) withDefaults() Options {
	if o.Data == nil {
		o.Data = noData{}
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	return o
}

// Open opens the database in fsys. It makes one with no tables if there is none, upgrades one of
// format 1, and recovers from a crash. If it fails with [ErrDamaged] it has changed nothing.
func Open(fsys disk.FS, options Options) (*Journal, error) {
	// After a failed sync nothing may be overwritten, since the copy that was to take its place may be lost.
	fsys, options = disk.FailStop(fsys), options.withDefaults()
	f, err := openInstalled(fsys, func(f *files) (bool, error) { return f.stageUpgrade(options) })
	if err != nil {
		return nil, asDamage(err)
	}
	j, found, err := f.replay(options)
	if err != nil {
		return nil, errors.Join(asDamage(err), f.close())
	}
	if err := j.start(found); err != nil {
		return nil, errors.Join(err, j.closeFiles())
	}
	return j, nil
}

// asDamage wraps in [ErrDamaged] those errors of an opening that only a repair can end.
func asDamage(err error) error {
	_, isRefused := errors.AsType[statementError](err)
	isLost := errors.Is(err, ErrCorrupt) || errors.Is(err, fs.ErrNotExist)
	if isRefused || isLost {
		return damaged("%w", err)
	}
	return err
}

// replay brings the database in memory up to the journal's end, and writes nothing.
func (f *files) replay(options Options) (*Journal, *survey, error) {
	found, err := f.survey(options.Format)
	if err != nil {
		return nil, nil, err
	}
	kept, err := f.survivors(found.records, options.Data)
	if err != nil {
		return nil, nil, err
	}
	f.journal.restart(found.last, found.content[:endOf(kept)])
	f.log.upcoming = found.last.next()
	conn, err := connect(DatabaseName, map[string]medium{DatabaseName: &f.database, LogName: &f.log})
	if err != nil {
		return nil, nil, err
	}
	j := &Journal{conn: conn, files: f, options: options}
	j.checkpoints = checkpoints{last: found.last, base: found.base, isSealed: true}
	if err = conn.Script(keepPages); err == nil {
		err = j.replay()
	}
	if err != nil {
		return nil, nil, errors.Join(err, conn.Close())
	}
	conn.journal = j
	return j, found, nil
}

// survivors returns the records whose data is there. Without a power loss that
// is all of them: data that is missing then is damage, for its reader to report.
func (f *files) survivors(records []record, data Data) ([]record, error) {
	if disk.SameBoot(f.mark.found.boot, f.fs.Boot()) {
		return records, nil
	}
	return upToLostData(records, confirmedOffset(records), data.Holds)
}

// start makes durable what the replay has found. On a full disk that waits for the first transaction.
func (j *Journal) start(found *survey) error {
	for _, name := range found.harmlessLosses() {
		j.options.Log.Warn("a file that held nothing of value is missing or damaged, and is made anew", "file", name)
	}
	if err := j.keepDropped(found); err != nil || j.options.Inspect {
		return err
	}
	if len(found.records) > 0 {
		// The data of a killed process may be only in the page cache.
		if err := j.files.fs.SyncAll(); err != nil {
			return err
		}
	}
	err := ignoreMissing(j.files.fs.Remove(NewName)) // from a repair that was cut short
	if err == nil {
		err = j.Checkpoint()
	}
	if disk.IsFull(err) {
		j.options.Log.Warn("the disk has no room for the database's reserves, so changes may be refused until it has")
		return nil
	}
	if err != nil {
		return err
	}
	return j.reserveAll()
}

// keepDropped reports the sound records that were not replayed, and sets a copy of them aside.
func (j *Journal) keepDropped(found *survey) error {
	end := j.files.journal.end().offset
	var why string
	switch {
	case end < endOf(found.records):
		why = lostDataWarning
	case len(found.strays) > 0:
		why = "the journal is torn past its last sync, so the transactions that follow the tear are dropped"
	default:
		return nil
	}
	name, err := disk.CopyAside(j.files.fs, JournalName)
	if disk.IsFull(err) {
		name, err = "none, for lack of room", nil
	}
	if err == nil {
		j.options.Log.Warn(why, "file", JournalName, "byte", end, "copy", name)
	}
	return err
}
