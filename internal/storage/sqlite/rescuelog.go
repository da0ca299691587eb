package sqlite

import "maps"

// salvageLog takes what it can from a log that is needed, but damaged. The database file is from own.
func (r *rescue) salvageLog(s *pageSource, m mark, own checkpoint) {
	s.logged, s.state = nil, m.checkpoint
	alone, isUntouched := s.digestAfter(m)
	if alone == m.pending {
		return
	}
	sound, all := s.findFrames(m)
	s.logged = all
	found, _ := s.digestAfter(m)
	isExact := found == m.pending
	isWhole := isExact && maps.Equal(sound, all)
	// Until the next transaction, the journal still has those of the last checkpoint.
	journalHasThem := m.number == m.base+1 && len(m.seed().search(s.journal, 0)) == 0
	switch {
	case isWhole:
		r.add(NothingLost, "%s was damaged, but all its pages were saved", LogName)
	case isUntouched && journalHasThem:
		s.logged, s.state = nil, own
		r.add(ChangesLost, "%s was missing or damaged, so its transactions were taken from %s, which may lack the last of them", LogName, JournalName)
	case isExact:
		r.add(NothingLost, "%s had bad pages", LogName)
	default:
		s.logged, s.isMixed = sound, true
		r.add(ChangesLost, "%s was missing or damaged, so changes of checkpoints %d to %d are lost, and rows that they moved may be",
			LogName, m.base+1, m.number)
	}
}

// digestAfter returns the digest of the pages after a mark's base, and whether there are none.
// A page of the log counts even if it is not sound, for its stamp may still show that it is the right one.
func (s *pageSource) digestAfter(m mark) (d digest, isEmpty bool) {
	pages := s.pages
	for n := range s.logged {
		pages = max(pages, n)
	}
	if first := s.sound(1); first != nil && header(first).checkpoint() == m.checkpoint {
		pages = pageNumber(header(first).size().pages)
	}
	isEmpty = true
	for n := pageNumber(1); n <= pages; n++ {
		page := s.raw(n)
		_, isLogged := s.logged[n]
		if stampOf(page).isAfter(m.base, m.number) && (isLogged || isSound(page, n)) {
			d.add(n, stampOf(page))
			isEmpty = false
		}
	}
	return d, isEmpty
}

// findFrames returns where the log has each page that the mark's checkpoints wrote last: among the sound
// frames, and among all. It goes by the pages' stamps, since the log's own checksums end at the first damage.
func (s *pageSource) findFrames(m mark) (sound, all map[pageNumber]int64) {
	sound, all = map[pageNumber]int64{}, map[pageNumber]int64{}
	f := make(rawFrame, frameLen)
	for offset := frameOffset(0); ; offset += frameLen {
		if _, err := s.log.ReadAt(f, offset); err != nil {
			return sound, all
		}
		n, isGood := mendFrame(f)
		written := stampOf(f.content())
		if !written.isAfter(m.base, m.number) || n == 0 {
			continue
		}
		if isForeign := isGood && n == 1 && header(f.content()).checkpoint().store != m.store; isForeign {
			return nil, nil
		}
		if own := readPage(s.database, n.offset()); !isGood && stampOf(own) == written && isSound(own, n) {
			copy(f.content(), own) // it had been copied already
			isGood = true
		}
		_, _ = s.log.WriteAt(f, offset) // memory takes every write
		all[n] = offset + frameHeaderLen
		if isGood {
			sound[n] = all[n]
		}
		// What follows the last commit is from a transaction that was rolled back. A flipped bit may feign a commit.
		if isLast := f.commitsPages() >= uint32(n) && written.isAfter(m.number-1, m.number); isLast && !s.isContinued(f, offset) {
			return sound, all
		}
	}
}

// isContinued reports whether the frame after the one at an offset has a checksum that follows from it, and the same checkpoint.
func (s *pageSource) isContinued(f rawFrame, offset int64) bool {
	var h logHeader
	next := make(rawFrame, frameLen)
	_, _ = s.log.ReadAt(h[:], 0) // zeros for what is missing do no harm
	_, _ = s.log.ReadAt(next, offset+frameLen)
	return next.sum() == h.frameSum(f.sum(), next) && stampOf(next.content()).written == stampOf(f.content()).written
}

// mendFrame undoes one flipped bit in a frame's page or its number. It returns the number, and whether the page is sound.
func mendFrame(f rawFrame) (pageNumber, bool) {
	if isSound(f.content(), f.page()) {
		return f.page(), true
	}
	for bit := range 32 {
		if n := f.page() ^ 1<<bit; isSound(f.content(), n) {
			return n, true
		}
	}
	return f.page(), mendPage(f.content(), f.page())
}
