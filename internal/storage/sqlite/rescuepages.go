package sqlite

import (
	"context"
	"io"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite/btree"
)

// pageSource is the pages of a damaged database.
type pageSource struct {
	// These are copies in memory.
	database, log disk.File
	journal       []byte

	hasStamps bool
	// logged says where in the log the pages are that it supplies.
	logged map[pageNumber]int64
	pages  pageNumber
	// state is the checkpoint that the pages are from, as far as is known.
	state checkpoint
	// isMixed is set if some may be from an earlier one.
	isMixed bool
	// mark is zero unless there is a sound one that belongs to the pages.
	mark mark
}

// inMemory returns a copy of a file, with zeros for what cannot be read. A missing file is empty.
func inMemory(p *part) (disk.File, error) {
	file, err := newMemoryFile()
	if err == nil && p.exists() {
		_, err = disk.Copy(context.Background(), file, p.File, func(int64) {})
	}
	return file, err
}

// readPage returns zeros for what a file in memory lacks.
func readPage(file io.ReaderAt, offset int64) []byte {
	page := make([]byte, pageLen)
	_, _ = file.ReadAt(page, offset) // it can only come up short
	return page
}

// raw returns a page, sound or not.
func (s *pageSource) raw(n pageNumber) []byte {
	if offset, ok := s.logged[n]; ok {
		return readPage(s.log, offset)
	}
	return readPage(s.database, n.offset())
}

// sound returns a page, or nil.
func (s *pageSource) sound(n pageNumber) []byte {
	if page := s.raw(n); !s.hasStamps || isSound(page, n) {
		return page
	}
	return nil
}

func (s *pageSource) countLost() (lost int) {
	for n := pageNumber(1); n <= s.pages; n++ {
		if n != lockPage && s.sound(n) == nil {
			lost++
		}
	}
	return lost
}

func (s *pageSource) btrees() *btree.File {
	usable := pageLen
	file := &btree.File{Pages: btree.Page(s.pages), MayMislead: s.isMixed || !s.hasStamps}
	if s.hasStamps {
		usable = usableLen
		file.PointerMaps = btree.PointerMaps(file.Pages, usable, btree.Page(lockPage))
	}
	file.Read = func(n btree.Page) []byte {
		if n > 0 && n <= file.Pages {
			if page := s.sound(pageNumber(n)); page != nil {
				return page[:usable]
			}
		}
		return nil
	}
	return file
}

// findPages works out which pages of the database file and the log belong together.
func (r *rescue) findPages() (s *pageSource, err error) {
	s = &pageSource{}
	if s.database, err = inMemory(&r.database.part); err != nil {
		return nil, err
	}
	if s.log, err = inMemory(&r.log.part); err != nil {
		return nil, err
	}
	journal, err := inMemory(&r.journal.part)
	if err == nil {
		s.journal, err = (&part{File: journal}).readStart(journalLenOf1)
	}
	if err != nil {
		return nil, err
	}
	length, err := s.database.Size()
	if err != nil {
		return nil, err
	}
	commits, err := scanLog(s.log)
	if err != nil {
		return nil, err
	}
	s.pages = pageAt(length+pageLen-1) - 1
	if s.hasStamps, err = r.mendPages(s); err != nil {
		return nil, err
	}
	if !s.hasStamps && r.mark.isSound {
		r.add(ChangesLost, "%s is of format 1, and so older than %s; every change since is lost", DatabaseName, MarkName)
	}
	if s.hasStamps {
		r.chooseState(s, commits)
	} else if !r.mark.isSound {
		s.useCommits(commits)
	}
	for n := range s.logged {
		s.pages = max(s.pages, n)
	}
	if first := s.sound(1); s.hasStamps && first != nil && !s.isMixed {
		s.pages = pageNumber(header(first).size().pages)
	}
	return s, nil
}

// mendPages undoes single flipped bits in the database file, and reports whether that has stamps.
func (r *rescue) mendPages(s *pageSource) (hasStamps bool, err error) {
	var unsound []pageNumber
	for n := pageNumber(1); n <= s.pages; n++ {
		if !isSound(s.raw(n), n) {
			unsound = append(unsound, n)
		}
	}
	hasSoundPages := len(unsound) < int(s.pages)
	if first := header(s.raw(1)); !hasSoundPages && !first.hasStamps() {
		return r.mark.isSound && !first.isSQLite(), nil
	}
	for _, n := range unsound {
		if page := s.raw(n); n != lockPage && mendPage(page, n) {
			r.add(NothingLost, "page %d of %s had one flipped bit, which was mended", n, DatabaseName)
			if _, err := s.database.WriteAt(page, n.offset()); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

func (s *pageSource) useCommits(commits logIndex) {
	s.logged = map[pageNumber]int64{}
	for n, index := range commits.newest() {
		s.logged[n] = frameOffset(index) + frameHeaderLen
	}
}

// checkpoint returns that of page 1, and whether it is sound.
func (s *pageSource) checkpoint() (checkpoint, bool) {
	if first := s.sound(1); first != nil {
		return header(first).checkpoint(), true
	}
	return checkpoint{}, false
}

// chooseState settles on a checkpoint, and takes from the log what belongs to that.
func (r *rescue) chooseState(s *pageSource, commits logIndex) {
	own, isKnown := s.checkpoint()
	m := r.mark.found
	if !r.mark.isSound {
		r.add(NothingLost, "%s was missing or damaged, so nothing tells whether the newest transactions are all there", MarkName)
	} else if isKnown && m.store != own.store {
		r.add(ChangesLost, "%s belongs to another store than %s; if it is the stranger, nothing of this store's database is left", DatabaseName, MarkName)
		m = mark{}
	}
	if !isKnown {
		own = checkpoint{store: m.store, number: m.base}
	}
	s.useCommits(commits)
	last, _ := s.checkpoint()
	isOurs := last.store == own.store || own.store == 0
	isNewest := last.number >= max(own.number, m.number)
	fitsOnTop := commits.base(last.number) <= own.number || own.store == 0
	switch {
	case !commits.isEmpty() && isOurs && isNewest && fitsOnTop:
		s.state = last
	case m.base < m.number && m.base <= own.number && own.number <= m.number:
		r.salvageLog(s, m, own)
	default:
		s.logged, s.state = nil, own
		if !isKnown {
			s.state = m.checkpoint
		}
		r.explainState(s.state, m, commits)
	}
	if m.store == s.state.store && m.number >= s.state.number {
		s.mark = m
	} else if m != (mark{}) {
		r.add(NothingLost, "%s was older than %s, so nothing tells whether the newest transactions are all there", MarkName, DatabaseName)
	}
}

// explainState reports why the database file is taken without the log.
func (r *rescue) explainState(state checkpoint, m mark, commits logIndex) {
	switch {
	case state.number <= m.number && state != m.checkpoint:
		r.add(ChangesLost, "%s is from checkpoint %d, and not from the one numbered %d that %s names; the changes between them are lost",
			DatabaseName, state.number, m.number, MarkName)
	case !commits.isEmpty():
		r.add(NothingLost, "%s is from another time or store than %s, and was left out", LogName, DatabaseName)
	}
}
