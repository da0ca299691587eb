package sqlite

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"

	"osdtarget/internal/storage/disk"
)

// lossesName is the list of losses that a rescue leaves with the old files, in case it is killed before they are told.
const lossesName = "attrs.losses.txt"

// Rescue replaces a database that [Open] refuses, or that has a bad page, by one with all that can be saved, and
// returns what could not. It moves the old files to [disk.AsideFolder]. It changes nothing if the database is
// sound, and may be killed and run again. It needs room for one more database file, and memory for two.
func Rescue(fsys disk.FS, options Options) ([]Loss, error) {
	fsys, options = disk.FailStop(fsys), options.withDefaults()
	f, err := openInstalled(fsys, func(*files) (bool, error) { return false, nil })
	if err != nil {
		return nil, err
	}
	fault := f.findFault(options)
	if !errors.Is(fault, ErrDamaged) && !disk.IsUnreadable(fault) {
		return nil, errors.Join(fault, f.close())
	}
	r := &rescue{files: f, options: options}
	if err := errors.Join(r.stageRescued(fault), f.close()); err != nil {
		return nil, err
	}
	return r.all, install(fsys, f.mark.current)
}

// findFault reads the whole database, and changes nothing.
func (f *files) findFault(options Options) error {
	isOld, err := f.isOld()
	if err != nil {
		return err
	}
	if isOld {
		options.Log = slog.New(slog.DiscardHandler)
		_, _, err := f.upgraded(options)
		return asDamage(err)
	}
	j, _, err := f.replay(options)
	if err != nil {
		return asDamage(err)
	}
	lines, err := j.conn.Query("PRAGMA integrity_check(1)").texts()
	if err == nil && !slices.Equal(lines, []string{"ok"}) {
		err = fmt.Errorf("%w: %s", ErrCorrupt, strings.ReplaceAll(strings.Join(lines, " "), "\n", " "))
	}
	return errors.Join(asDamage(err), j.conn.Close())
}

// rescue is the state of one.
type rescue struct {
	*files
	options Options
	losses
}

func (r *rescue) stageRescued(fault error) error {
	pages, err := r.findPages()
	if err != nil {
		return err
	}
	if lost := pages.countLost(); lost > 0 {
		r.add(NothingLost, "%s was rebuilt without %d of its %d pages, which were bad or missing", DatabaseName, lost, pages.pages)
	}
	// If every checksum holds and SQLite still finds fault, the disk may have dropped a write.
	hasStalePage := len(r.all) == 0 && pages.hasStamps && errors.Is(fault, ErrCorrupt)
	pages.isMixed = pages.isMixed || hasStalePage
	im, err := r.rebuild(pages)
	if err != nil {
		return err
	}
	if hasStalePage || len(r.all) == 0 {
		r.add(ChangesLost, "%s was rebuilt, and may lack changes that nothing tells of; before, %v", DatabaseName, fault)
	}
	if err := r.keepEvidence(); err != nil {
		return err
	}
	// The number must rise past any that is about, so that no old file can pass for one of the new database.
	last := checkpoint{store: pages.state.store, number: max(pages.state.number, r.mark.found.number) + 1}
	if last.store == 0 {
		last.store = rand.Uint64()
	}
	return r.stage(im, last.next(), afterRescue)
}

// rebuild returns a database with the rows of the pages, and the transactions of the journal.
func (r *rescue) rebuild(pages *pageSource) (im image, err error) {
	file := pages.btrees()
	format := r.options.Format
	stored := readSchema(file)
	isOld := !pages.hasStamps && stored != nil
	if isOld {
		format.Version = 1
	}
	if stored != nil {
		format.Schema = stored.sql()
	}
	if im, err = newImage(format, format.Schema); err != nil {
		return im, err
	}
	conn, err := connect(DatabaseName, map[string]medium{DatabaseName: im})
	if err != nil {
		return im, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	if err := conn.Script("PRAGMA journal_mode = MEMORY; BEGIN"); err != nil {
		return im, err
	}
	if pages.hasStamps || isOld {
		err = (&rowRescue{conn: conn, file: file, losses: &r.losses}).copyTables(stored)
	} else {
		r.add(ChangesLost, "%s has lost its list of tables, so none of its rows could be saved", DatabaseName)
	}
	if err == nil {
		err = r.replayJournal(conn, pages)
	}
	if err == nil {
		err = conn.Commit()
	}
	if err != nil || !isOld {
		return im, err
	}
	return conn.upgrade(r.options.Format)
}

// keepEvidence sets aside the mark, which is about to be overwritten, and the list of losses.
func (r *rescue) keepEvidence() error {
	// The data of a killed process may be only in the page cache, and its proofs are about to go.
	if err := r.fs.SyncAll(); err != nil {
		return err
	}
	if r.mark.exists() {
		if _, err := disk.CopyAside(r.fs, MarkName); err != nil {
			return err
		}
	}
	var text []byte
	for _, loss := range r.all {
		text = append(append(text, loss.Text...), '\n')
	}
	file, err := r.fs.Create(lossesName)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(text, 0)
	if err := errors.Join(err, file.Truncate(int64(len(text))), file.Close()); err != nil {
		return errors.Join(err, r.fs.Remove(lossesName))
	}
	_, err = disk.SetAside(r.fs, lossesName)
	return err
}
