package sqlite

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"osdtarget/internal/storage/disk"
)

// The files of a store's database.
const (
	DatabaseName = "attrs.db"
	LogName      = DatabaseName + "-wal"
	JournalName  = "attrs.journal"
	MarkName     = "attrs.mark"
	// NewName is a database that is about to take the place of the other files.
	NewName = DatabaseName + ".new"
)

// part is one of the database's files. File is nil while it does not exist.
type part struct {
	disk.File
	name string
	// reserved is how many bytes from its start are known to have room.
	reserved int64
}

func (p *part) exists() bool { return p.File != nil }

// open leaves File nil if there is no such file.
func (p *part) open(fsys disk.FS, name string) error {
	file, err := fsys.Open(name)
	p.name = name
	if err == nil {
		p.File = file
	}
	return ignoreMissing(err)
}

func (p *part) create(fsys disk.FS) error {
	if p.exists() {
		return nil
	}
	file, err := fsys.Create(p.name)
	if err == nil {
		p.File = file
	}
	return err
}

// readStart returns up to limit bytes, and none if there is no file.
func (p *part) readStart(limit int) ([]byte, error) {
	if !p.exists() {
		return nil, nil
	}
	content := make([]byte, limit)
	n, err := p.ReadAt(content, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return content[:n], nil
}

func (p *part) close() error {
	if !p.exists() {
		return nil
	}
	return p.Close()
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// files is the database's files, held against other programs.
type files struct {
	fs       disk.FS
	database databaseFile
	log      logFile
	journal  journalFile
	mark     markFile
}

// openFiles opens those that exist, and changes nothing.
func openFiles(fsys disk.FS) (*files, error) {
	f := &files{fs: fsys}
	err := f.database.open(fsys, DatabaseName)
	if err == nil {
		err = f.lock()
	}
	if err == nil {
		err = errors.Join(f.log.open(fsys, LogName), f.journal.open(fsys, JournalName), f.mark.open(fsys, MarkName))
	}
	if err == nil {
		err = f.mark.load()
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// lock takes SQLite's own locks, so that any other program of its kind gets "database is locked".
func (f *files) lock() error {
	if !f.database.exists() {
		return nil
	}
	err := f.database.Lock(lockOffset, lockLen)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%s is %w, such as the sqlite3 shell or a database browser; close that first", DatabaseName, disk.ErrLocked)
	}
	return err
}

// createMissing makes the files that a new store or a backup lacks, and makes all their names durable.
func (f *files) createMissing() error {
	if err := errors.Join(f.mark.create(f.fs), f.log.create(f.fs), f.journal.create(f.fs)); err != nil {
		return err
	}
	return f.fs.SyncDir(".")
}

func (f *files) close() error {
	return errors.Join(f.mark.close(), f.journal.close(), f.log.close(), f.database.close())
}
