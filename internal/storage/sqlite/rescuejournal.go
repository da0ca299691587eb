package sqlite

import (
	"errors"
	"maps"
	"regexp"
	"slices"

	"osdtarget/internal/storage/disk"
)

// replayJournal runs every record that can be found, and skips the statements that fail.
func (r *rescue) replayJournal(c *Conn, pages *pageSource) error {
	if !pages.hasStamps {
		return r.replayJournalOf1(c, pages.journal)
	}
	// The mark may be ahead of the pages, and the file may have records that follow each.
	for _, follows := range slices.Compact([]checkpoint{pages.state, pages.mark.checkpoint}) {
		if follows == (checkpoint{}) {
			continue
		}
		records, err := r.findRecords(pages.journal, follows, pages.mark)
		if err == nil {
			err = r.runLeniently(c, records, textsOf(records))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *rescue) replayJournalOf1(c *Conn, journal []byte) error {
	q := c.Query("SELECT epoch FROM journal")
	hasEpoch, epoch := q.Next(), q.ReadUint()
	if err := q.Done(); err != nil || !hasEpoch {
		r.add(ChangesLost, "%s has lost what ties %s to it, so any transactions there are lost", DatabaseName, JournalName)
		return c.Script("DROP TABLE IF EXISTS journal")
	}
	records, err := survivorsOf1(journal, epoch, r.fs.Boot(), r.options)
	if err == nil {
		err = r.runLeniently(c, records, textsOf1(records))
	}
	return errors.Join(err, c.Script("DROP TABLE journal"))
}

// findRecords returns the records of one checkpoint's journal that a recovery would have
// replayed, but for damage. If the mark is another checkpoint's, any hole counts as damage.
func (r *rescue) findRecords(content []byte, follows checkpoint, m mark) (records []record, err error) {
	s, isMarked := follows.seed(), m.checkpoint == follows
	// A hole may have taken a confirmation, and a proof need not hold once it has had one.
	var confirmed int64
	for end := int64(0); ; {
		if next, ok := s.recordAt(content, min(end, int64(len(content)))); ok {
			records, end = append(records, next), next.end()
			continue
		}
		holeEnd := end
		if isMarked {
			holeEnd = m.synced
		}
		if later := s.search(content, end); len(later) > 0 && (!isMarked || later[0].offset < holeEnd) {
			holeEnd = later[0].offset
		}
		if holeEnd <= end {
			break
		}
		if end < int64(len(content)) && s.mendRecord(content, end) {
			r.add(NothingLost, "the record at byte %d of %s had one flipped bit, which was mended", end, JournalName)
			continue
		}
		r.add(ChangesLost, "the transactions from byte %d to byte %d of %s are lost", end, holeEnd, JournalName)
		end, confirmed = holeEnd, holeEnd
	}
	if isMarked && disk.SameBoot(m.boot, r.fs.Boot()) {
		return records, nil
	}
	kept, err := upToLostData(records, max(confirmed, confirmedOffset(records)), r.options.Data.Holds)
	if err == nil && len(kept) < len(records) {
		r.add(ChangesLost, "at byte %d of %s: %s", records[len(kept)].offset, JournalName, lostDataWarning)
	}
	return kept, err
}

func (r *rescue) runLeniently(c *Conn, records []record, texts statementTexts) error {
	var skipped []statementError
	for _, record := range records {
		for err := range record.run(c, texts) {
			if refusal, isRefused := errors.AsType[statementError](err); isRefused {
				skipped = append(skipped, refusal)
			} else if err != nil {
				return err
			}
		}
	}
	if len(skipped) > 0 {
		r.add(ChangesLost, "%d of the statements in %s no longer fit and were skipped; the first gave %q", len(skipped), JournalName, skipped[0])
	}
	for _, table := range r.damagedTables() {
		if texts.selectFrom(table) {
			r.add(ChangesLost, "statements in %s read table %s, so what they wrote may be short of its lost rows too", JournalName, table)
		}
	}
	return nil
}

// selectFrom reports whether any statement has a query of a table within it.
func (t statementTexts) selectFrom(table string) bool {
	query := regexp.MustCompile(`(?is)\bSELECT\b.*\b(FROM|JOIN)\s+` + regexp.QuoteMeta(table) + `\b`)
	return slices.ContainsFunc(slices.Collect(maps.Values(t)), query.MatchString)
}
