package sqlite

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"osdtarget/internal/storage/disk"
)

// chunkLen is how much is read or written at once when a whole file is.
const chunkLen = 1 << 20

// databaseFile verifies each page that SQLite reads. Pages reach it from the log, with their stamps.
type databaseFile struct {
	part
	// committedPages is the database's size at the start of the open transaction, or 0 until that is known.
	committedPages int64
	// first is page 1 while it waits for the end of a copy of the log.
	first []byte
}

// WriteAt holds back page 1, which names the checkpoint. Otherwise a copy of
// the file that was taken half way would pass for one that has all its pages.
func (d *databaseFile) WriteAt(p []byte, offset int64) (int, error) {
	if offset == 0 {
		d.first = append(d.first[:0], p...)
		return len(p), nil
	}
	return d.File.WriteAt(p, offset)
}

func (d *databaseFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := d.File.ReadAt(p, offset)
	// SQLite reads a page that was never written when it has moved a new one to make room for a table's root.
	isNew := d.committedPages > 0 && offset >= d.committedPages*pageLen
	if len(p) != pageLen || isNew {
		return n, err
	}
	switch {
	case err == nil:
		err = verifyPage(p, pageAt(offset), d.name)
	case errors.Is(err, io.EOF), errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("%w: page %d is missing from %s", ErrCorrupt, pageAt(offset), d.name)
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

// Truncate ends each copy of the log. It must not give back the reserve past the file's end needlessly.
func (d *databaseFile) Truncate(size int64) error {
	if len(d.first) > 0 {
		if _, err := d.File.WriteAt(d.first, 0); err != nil {
			return err
		}
		d.first = d.first[:0]
	}
	if have, err := d.Size(); err != nil || have <= size {
		return err
	}
	d.reserved = min(d.reserved, size)
	return d.File.Truncate(size)
}

// readHeader returns a database's header unverified, with zeros for what the file lacks.
func readHeader(file io.ReaderAt) (header, error) {
	h := make(header, headerLen)
	if _, err := file.ReadAt(h, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return h, nil
}

// holdsAll reports whether a database file, by itself, is the checkpoint of a mark. It reads every page.
func holdsAll(file disk.File, m mark) (bool, error) {
	h, err := readHeader(file)
	if err != nil || h.checkpoint() != m.checkpoint {
		return false, err
	}
	var found digest
	chunk := make([]byte, chunkLen)
	for at, end := int64(0), h.size().pages*pageLen; at < end; at += chunkLen {
		pages := chunk[:min(chunkLen, end-at)]
		if _, err := file.ReadAt(pages, at); errors.Is(err, io.EOF) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		for n := pageAt(at); len(pages) > 0; n, pages = n+1, pages[pageLen:] {
			if stampOf(pages).isAfter(m.base, m.number) && isSound(pages, n) {
				found.add(n, stampOf(pages))
			}
		}
	}
	return found == m.pending, nil
}
