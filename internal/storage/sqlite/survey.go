package sqlite

import (
	"errors"
	"fmt"
)

// ErrDamaged means that the files are not what a crash could have left, so opening them might lose data silently.
var ErrDamaged = errors.New("the store cannot be opened safely")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}

// survey is what the files hold, as found without SQLite and without changing a byte.
type survey struct {
	*files
	// last is the checkpoint of the database with its log, and own what the database file's header says.
	last, own checkpoint
	// base is the checkpoint that the database file must hold alone.
	base uint64
	// length is the database file's, and pages the size of the database.
	length, pages int64
	// content is the journal's. It has a chain of records, and perhaps strays past the end of that.
	content         []byte
	records, strays []record
}

// survey fails with [ErrDamaged] unless the files hold all that the mark says they must.
func (f *files) survey(format Format) (*survey, error) {
	s := &survey{files: f}
	if err := s.readDatabase(format); err != nil {
		return nil, err
	}
	if err := s.readJournal(); err != nil {
		return nil, err
	}
	for _, guard := range []func() error{s.checkMark, s.checkDatabase, s.checkLog, s.checkLength, s.checkJournal} {
		if err := guard(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *survey) readDatabase(format Format) error {
	length, err := s.checkPresent()
	if err != nil {
		return err
	}
	own, err := readHeader(s.database.File)
	if err := errors.Join(err, s.log.load()); err != nil {
		return err
	}
	first := make(header, pageLen)
	if index, ok := s.log.newest()[1]; ok {
		_, err = s.log.ReadAt(first, frameOffset(index)+frameHeaderLen)
	} else {
		_, err = s.database.ReadAt(first, 0)
	}
	if err != nil {
		return err
	}
	if err := format.check(first.application(), first.version()); err != nil {
		return err
	}
	s.own, s.last = own.checkpoint(), first.checkpoint()
	s.base = max(s.log.base(s.last.number), s.mark.found.base)
	s.length, s.pages = length, first.size().pages
	return nil
}

// checkPresent is the guard against a lost database file, which would look like a new store. It returns its length.
func (f *files) checkPresent() (int64, error) {
	if !f.database.exists() {
		return 0, damaged("%s is missing", DatabaseName)
	}
	length, err := f.database.Size()
	if err == nil && length == 0 {
		return 0, damaged("%s is empty", DatabaseName)
	}
	return length, err
}

func (s *survey) readJournal() (err error) {
	s.content, err = s.journal.readStart(journalLen)
	s.records = s.last.seed().chain(s.content)
	s.strays = s.last.seed().search(s.content, endOf(s.records))
	return err
}

// checkMark refuses a mark that cannot vouch for the journal, or is not these files' own.
func (s *survey) checkMark() error {
	m, hasRecords := s.mark.found, len(s.records)+len(s.strays) > 0
	switch {
	case s.own.store != s.last.store:
		return damaged("%s and %s belong to different stores", DatabaseName, LogName)
	case !s.mark.isSound && hasRecords:
		return damaged("%s is missing or damaged, so nothing tells whether %s is whole", MarkName, JournalName)
	case !s.mark.isSound:
		return nil
	case m.store != s.last.store:
		return damaged("%s and %s belong to different stores", DatabaseName, MarkName)
	case m.number == s.last.number && m.nonce != s.last.nonce:
		return damaged("%s and %s come from different copies of the store", DatabaseName, MarkName)
	case m.number+1 < s.last.number, m.number < s.last.number && hasRecords:
		return damaged("%s is from checkpoint %d, and so older than %s, which is from %d", MarkName, m.number, DatabaseName, s.last.number)
	}
	return nil
}

// checkDatabase refuses a database file from another moment than the mark's or the log's.
func (s *survey) checkDatabase() error {
	switch {
	case s.own.number < s.base:
		return damaged("%s is from checkpoint %d, and must be from %d or later", DatabaseName, s.own.number, s.base)
	case s.own.number > s.last.number:
		return damaged("%s ends at checkpoint %d, and so is damaged or older than %s, which is from %d",
			LogName, s.last.number, DatabaseName, s.own.number)
	}
	return nil
}

// checkLog is the guard against a log that has lost a commit which the database file lacks.
func (s *survey) checkLog() (err error) {
	m := s.mark.found
	isWhole := s.last.number >= m.number
	if isNeeded := m.base < m.number && s.last.number == m.number; isNeeded && s.log.isEmpty() {
		isWhole, err = holdsAll(s.database.File, m)
	}
	if err == nil && !isWhole {
		return damaged("%s is missing, cut or damaged: it must hold checkpoint %d, which %s lacks", LogName, m.number, DatabaseName)
	}
	return err
}

// checkLength refuses a database file that ends before a page which the log does not supply.
func (s *survey) checkLength() error {
	logged := s.log.newest()
	for n := pageAt(s.length); int64(n) <= s.pages; n++ {
		if _, ok := logged[n]; !ok && n != lockPage {
			return damaged("%s is cut short, at page %d of %d", DatabaseName, n, s.pages)
		}
	}
	return nil
}

// checkJournal is the guard against a journal that has lost records which were synced.
func (s *survey) checkJournal() error {
	synced := s.mark.found.synced
	switch {
	case s.mark.found.checkpoint != s.last, endOf(s.records) >= synced:
		return nil
	case !s.journal.exists():
		return damaged("%s is missing, and had %d bytes of synced transactions", JournalName, synced)
	case int64(len(s.content)) < synced:
		return damaged("%s is cut to %d bytes, and had %d of synced transactions", JournalName, len(s.content), synced)
	}
	return damaged("%s has a bad record at byte %d, and was synced up to byte %d", JournalName, endOf(s.records), synced)
}

// harmlessLosses names the files that are gone, though nothing that was synced went with them.
func (s *survey) harmlessLosses() (names []string) {
	if !s.mark.isSound {
		return []string{MarkName}
	}
	for _, p := range []*part{&s.log.part, &s.journal.part} {
		if !p.exists() && s.mark.found.origin == afterCheckpoint {
			names = append(names, p.name)
		}
	}
	return names
}
