package sqlite

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"osdtarget/internal/storage/disk"
)

// stageUpgrade stages a database of the current format if there is none, or one of format 1,
// and reports whether it did. The old files stay as they are.
func (f *files) stageUpgrade(options Options) (bool, error) {
	if isOld, err := f.isOld(); err != nil || !isOld {
		return false, err
	}
	im, hadTables, err := f.upgraded(options)
	if err != nil {
		return false, err
	}
	if hadTables {
		// The data of a killed process may be only in the page cache, and its proofs are about to go.
		if err := f.fs.SyncAll(); err != nil {
			return false, err
		}
	}
	err = f.stage(im, checkpoint{store: rand.Uint64()}.next(), afterCopy)
	switch {
	case err != nil && hadTables:
		return false, fmt.Errorf("upgrading from format 1: %w", err)
	case err == nil && hadTables && !options.Inspect:
		options.Log.Info("upgraded the store from format 1; older versions of osdtarget cannot open it now", "format", options.Format.Version)
	}
	return err == nil, err
}

// isOld reports whether nothing shows the files to be of the current format.
func (f *files) isOld() (bool, error) {
	if f.mark.isSound || !f.database.exists() {
		return !f.mark.isSound, nil
	}
	h, err := readHeader(f.database.File)
	return err == nil && !h.hasStamps(), err
}

// upgraded returns what the files of format 1 hold, as a database of the current format.
func (f *files) upgraded(options Options) (im image, hadTables bool, err error) {
	if f.journal.exists() || f.log.exists() {
		if _, err := f.checkPresent(); err != nil {
			return im, false, err
		}
	}
	old, err := openScratch(f.fs)
	if err != nil {
		return im, false, err
	}
	defer func() { err = errors.Join(err, old.close()) }()
	tables, err := old.tables("main")
	if err != nil {
		return im, false, err
	}
	hasEpoch := slices.Contains(tables, epochTable)
	if !hasEpoch && f.journal.exists() {
		return im, false, damaged("%s lacks its tables; %s may be missing or damaged", DatabaseName, LogName)
	}
	if hasEpoch {
		if err := f.replayOf1(old.Conn, options); err != nil {
			return im, false, err
		}
	}
	isEmpty := len(tables) == 0 || len(tables) == 1 && hasEpoch
	if isEmpty {
		im, err = newImage(options.Format, "")
		return im, false, err
	}
	im, err = old.upgrade(options.Format)
	return im, true, err
}

// replayOf1 replays a journal of format 1, and drops its table.
func (f *files) replayOf1(c *Conn, options Options) error {
	epoch, err := c.Query("SELECT epoch FROM journal").Scalar()
	if err != nil {
		return err
	}
	journal, err := f.journal.readStart(journalLenOf1)
	if err != nil {
		return err
	}
	records, err := survivorsOf1(journal, uint64(epoch), f.fs.Boot(), options)
	if err == nil {
		err = c.Begin()
	}
	if err == nil {
		_, err = runRecords(c, records, textsOf1(records))
	}
	if err != nil {
		return err
	}
	return c.Script("DROP TABLE journal; COMMIT")
}

// scratch is a connection to a database with no stamps, whose changes stay in memory.
type scratch struct {
	*Conn
	opened []disk.File
}

func openScratch(fsys disk.FS) (*scratch, error) {
	s, overlay, media := &scratch{}, disk.Overlay(fsys), map[string]medium{}
	for _, name := range []string{DatabaseName, LogName, rollbackName} {
		file, err := overlay.Create(name)
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		s.opened, media[name] = append(s.opened, file), file
	}
	var err error
	if s.Conn, err = connect(DatabaseName, media); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *scratch) close() (err error) {
	if s.Conn != nil {
		err = s.Close()
	}
	for _, file := range s.opened {
		err = errors.Join(err, file.Close())
	}
	return err
}

func (c *Conn) tables(database string) ([]string, error) {
	return c.Query(`SELECT name FROM ` + database + `.sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!'`).texts()
}

// upgrade changes the tables of format 1, and copies their rows to an image.
func (c *Conn) upgrade(format Format) (image, error) {
	q := c.Query("SELECT application_id, user_version FROM pragma_application_id, pragma_user_version")
	q.Next()
	application, version := uint32(q.ReadInt()), uint32(q.ReadInt())
	if err := errors.Join(q.Done(), format.check(application, version)); err != nil {
		return image{}, err
	}
	if version == 1 {
		if err := c.Script("BEGIN;" + format.UpgradeFrom1 + ";COMMIT"); err != nil {
			return image{}, fmt.Errorf("upgrading from format 1: %w", err)
		}
	}
	im, err := newImage(format, format.Schema)
	if err != nil {
		return im, err
	}
	c.files.media[NewName] = im
	if err := c.Script(`ATTACH '` + NewName + `' AS image; PRAGMA image.journal_mode = OFF`); err != nil {
		return im, err
	}
	tables, err := c.tables("main")
	for _, table := range tables {
		if err == nil {
			err = c.copyTable(table)
		}
	}
	return im, err
}

// copyTable copies rows to the image by the names of their columns.
func (c *Conn) copyTable(table string) error {
	columnsIn := func(database string) ([]string, error) {
		return c.Query(`SELECT '"' || name || '"' FROM pragma_table_info(CAST(? AS TEXT), CAST(? AS TEXT))`).
			Blob([]byte(table)).Blob([]byte(database)).texts()
	}
	have, haveErr := columnsIn("main")
	want, wantErr := columnsIn("image")
	if err := errors.Join(haveErr, wantErr); err != nil {
		return err
	}
	into, columns := "", "*" // with which SQLite copies whole b-trees, and packs their pages
	if !slices.Equal(have, want) {
		columns = strings.Join(have, ", ")
		into = "(" + columns + ")"
	}
	return c.Script(fmt.Sprintf(`INSERT INTO image.%s %s SELECT %s FROM main.%[1]s`, quoted(table), into, columns))
}

func quoted(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
