package sqlite

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/dustin/go-humanize"

	"osdtarget/internal/storage/disk"
)

// A new store, an upgrade and a repair all build a database in memory and put it in the place of the old files:
//
//  1. Write it under [NewName], and sync it.
//  2. Write and sync a mark that names it. From here on it is the database, and every opening goes on with
//  3. Remove the old files, or after a repair set them aside, and rename it.

// rollbackName is a file that SQLite had while it made a database of format 1.
const rollbackName = DatabaseName + "-journal"

// image is a database that is being built in memory.
type image struct{ disk.File }

// newImage returns a database with no rows. Its tables and indexes have the
// same root pages as in any other of this schema, so a repair can find them.
func newImage(format Format, schema string) (image, error) {
	file, err := newMemoryFile()
	if err != nil {
		return image{}, err
	}
	conn, err := connect(NewName, map[string]medium{NewName: file})
	if err != nil {
		return image{}, err
	}
	err = errors.Join(conn.reserveStampBytes(), conn.Script(fmt.Sprintf(`PRAGMA journal_mode = OFF; PRAGMA page_size = %d;
		PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = %d; PRAGMA user_version = %d; %s`,
		pageLen, format.Application, format.Version, schema)))
	return image{file}, errors.Join(err, conn.Close())
}

func newMemoryFile() (disk.File, error) { return disk.Overlay(nothing{}).Create(NewName) }

// nothing is the base of an overlay that is only ever asked to create files.
type nothing struct{ disk.FS }

func (nothing) Open(string) (disk.File, error) { return nil, fs.ErrNotExist }

// stage is steps 1 and 2. Without room it changes nothing.
func (f *files) stage(im image, as checkpoint, by origin) error {
	length, err := im.Size()
	if err != nil {
		return err
	}
	m := mark{checkpoint: as, base: as.number - 1, origin: by}
	m.pending, err = im.writeTo(f.fs, length, as)
	if err == nil {
		err = f.mark.create(f.fs)
	}
	if err == nil {
		err = f.mark.Reserve(0, markLen)
	}
	if err != nil {
		_ = f.fs.Remove(NewName) // it only takes room
		if disk.IsFull(err) {
			return fmt.Errorf("a new %s needs %s free, and %s to take changes; the store is as it was: %w", DatabaseName,
				humanize.IBytes(uint64(length+pageLen)), humanize.IBytes(uint64(roomFor(length/pageLen))), err)
		}
		return err
	}
	if err := f.fs.SyncDir("."); err != nil {
		return err
	}
	if err := f.mark.update(func(current *mark) { *current = m }); err != nil {
		return err
	}
	return f.mark.sync()
}

// writeTo stamps the pages on their way, and returns their digest.
func (im image) writeTo(fsys disk.FS, length int64, as checkpoint) (all digest, err error) {
	file, err := fsys.Create(NewName)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if err := file.Truncate(0); err != nil {
		return 0, err
	}
	buffer := make([]byte, min(chunkLen, length))
	for at := int64(0); at < length; at += chunkLen {
		chunk := buffer[:min(chunkLen, length-at)]
		if _, err := im.ReadAt(chunk, at); err != nil {
			return 0, err
		}
		if at == 0 {
			header(chunk).setHasLog()
		}
		for n, pages := pageAt(at), chunk; len(pages) > 0; n, pages = n+1, pages[pageLen:] {
			stampPage(pages, n, as)
			all.add(n, stampOf(pages))
		}
		if _, err := file.WriteAt(chunk, at); err != nil {
			return 0, err
		}
	}
	return all, file.Sync()
}

// isStaged reports whether a crash has come between steps 2 and 3.
func (f *files) isStaged() (bool, error) {
	var staged part
	if err := staged.open(f.fs, NewName); err != nil || !staged.exists() {
		return false, err
	}
	if f.mark.found.origin == afterCheckpoint {
		return false, staged.close()
	}
	isWhole, err := holdsAll(staged.File, f.mark.found)
	if err == nil && isWhole {
		err = f.mark.Sync() // a killed process may not have
	}
	return isWhole, errors.Join(err, staged.close())
}

// install is step 3. No file may be open.
func install(fsys disk.FS, staged mark) error {
	remove := fsys.Remove
	if staged.origin == afterRescue {
		remove = func(name string) error { return setAside(fsys, name) }
	}
	// The database goes first, so that a program that knows nothing of marks cannot take it without its log.
	for _, name := range []string{DatabaseName, LogName, JournalName, rollbackName} {
		if err := ignoreMissing(remove(name)); err != nil {
			return err
		}
	}
	if err := fsys.SyncDir("."); err != nil {
		return err
	}
	if err := fsys.Rename(NewName, DatabaseName); err != nil {
		return err
	}
	return fsys.SyncDir(".")
}

// setAside gives back a file's reserve on the way.
func setAside(fsys disk.FS, name string) error {
	file, err := fsys.Open(name)
	if err != nil {
		return err
	}
	length, err := file.Size()
	if err == nil {
		err = file.Truncate(length)
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	_, err = disk.SetAside(fsys, name)
	return err
}

// openInstalled opens the files, after it has installed a database that was staged before, or that stage stages.
func openInstalled(fsys disk.FS, stage func(*files) (isStaged bool, err error)) (*files, error) {
	f, err := openFiles(fsys)
	if err != nil {
		return nil, err
	}
	isStaged, err := f.isStaged()
	if err == nil && !isStaged {
		isStaged, err = stage(f)
	}
	if err == nil && !isStaged {
		return f, nil
	}
	if err := errors.Join(err, f.close()); err != nil {
		return nil, err
	}
	if err := install(fsys, f.mark.current); err != nil {
		return nil, err
	}
	return openFiles(fsys)
}
