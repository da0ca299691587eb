package sheet

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
)

const (
	separators = ",;\t|"
	// maxHeaderRow is how far down the header may be.
	maxHeaderRow = 100
)

// separatorLine is how a file tells Excel its separator.
var separatorLine = regexp.MustCompile(`^"?(?i:sep)=([[:ascii:]])"?[,;\t]*[\r\n]`)

// header is a row that may be the header, if the file has this separator.
type header struct {
	separator byte
	row       int
	headings  []string
	// above counts the rows before it that are not blank.
	above int
}

// findHeader takes the first row that has the key and another heading, with the separator that gives it the most.
func (s *Sheet) findHeader(key, start string) error {
	candidates, sepRows := separators, 0
	if match := separatorLine.FindStringSubmatch(start); match != nil {
		candidates, sepRows = match[1], 1
	}
	var best, widest header
	for _, separator := range []byte(candidates) {
		for h := range s.topRows(separator, sepRows) {
			if h.width() > widest.width() {
				widest = h
			}
			if h.width() < 2 || len(keyColumns(h.headings, key)) == 0 {
				continue
			}
			isBetter := best.row == 0 || h.row < best.row || h.row == best.row && h.width() > best.width()
			if isBetter {
				best = h
			}
			break
		}
	}
	if best.row == 0 {
		return s.noHeader(key, widest)
	}
	for column, heading := range best.headings {
		if err := s.charset.check(heading); err != nil {
			return fmt.Errorf("%s: %w", s.Place(best.row, column), err)
		}
	}
	if best.above > 0 {
		s.notes = append(s.notes, fmt.Sprintf("The header is row %d; what is above it was left out", best.row))
	}
	s.separator, s.headerRow, s.Headings = best.separator, best.row, best.headings
	return s.chooseKey(key)
}

// topRows returns the rows that could be the header, after the first few.
func (s *Sheet) topRows(separator byte, skipped int) iter.Seq[header] {
	return func(yield func(header) bool) {
		rows, above := scanner{in: s.text(io.Discard), separator: separator}, 0
		for range maxHeaderRow {
			cells, err := rows.next()
			if err != nil || rows.row <= skipped || isBlank(cells) { // a title need not be good CSV
				continue
			}
			h := header{separator: separator, row: rows.row, above: above}
			for _, cell := range cells {
				h.headings = append(h.headings, unguard(strings.TrimSpace(cell.Text)).Text)
			}
			if !yield(h) {
				return
			}
			above++
		}
	}
}

// width counts the headings that are not empty.
func (h header) width() (n int) {
	for _, heading := range h.headings {
		if heading != "" {
			n++
		}
	}
	return n
}

func (s *Sheet) noHeader(key string, widest header) error {
	if err := s.charset.check(strings.Join(widest.headings, " ")); err != nil {
		return fmt.Errorf("row %d: %w", widest.row, err)
	}
	if widest.width() < 2 {
		return fmt.Errorf("it has no header with %q and another column, separated by commas, semicolons, tabs or |", key)
	}
	return fmt.Errorf("no column is called %q, and row %d has %s; say with --key COLUMN which one has the objects' names", key, widest.row, sample(widest.headings))
}

// sample lists the first few headings.
func sample(headings []string) string {
	const most = 8
	list := strings.Trim(fmt.Sprintf("%.40q", headings[:min(len(headings), most)]), "[]")
	if len(headings) > most {
		list += " and more"
	}
	return list
}

// keyColumns returns the columns whose heading is key, or failing that, means it.
func keyColumns(headings []string, key string) []int {
	var exact, alike []int
	for i, heading := range headings {
		if heading == key {
			exact = append(exact, i)
		} else if Means(key, heading) {
			alike = append(alike, i)
		}
	}
	if exact != nil {
		return exact
	}
	return alike
}

func (s *Sheet) chooseKey(key string) error {
	columns := keyColumns(s.Headings, key)
	if len(columns) > 1 {
		return fmt.Errorf("columns %d and %d are both called %q; change one heading", columns[0]+1, columns[1]+1, key)
	}
	s.KeyColumn = columns[0]
	return nil
}

func isBlank(cells []Cell) bool {
	return !slices.ContainsFunc(cells, func(c Cell) bool { return !c.IsEmpty() })
}

func (s *Sheet) delimitedRows(text *bufio.Reader) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		rows := scanner{in: text, separator: s.separator}
		for {
			cells, err := rows.next()
			fault, isFault := errors.AsType[cellError](err)
			switch {
			case errors.Is(err, io.EOF):
				return
			case isFault && rows.row > s.headerRow:
				err = fmt.Errorf("%s: %w", s.Place(rows.row, fault.column), fault.error)
			case isFault, err == nil && (rows.row <= s.headerRow || isBlank(cells)):
				continue
			}
			row := Row{Number: rows.row, Cells: cells}
			if err == nil {
				err = s.finishRow(row)
			}
			if !yield(row, err) {
				return
			}
		}
	}
}

// finishRow holds a row against the header, and takes the guards off its cells.
// Columns before the first heading may have values: R and pandas number their rows there.
func (s *Sheet) finishRow(row Row) error {
	isUnderHeader := false
	for column, cell := range row.Cells {
		hasHeading := column < len(s.Headings) && s.Headings[column] != ""
		isUnderHeader = isUnderHeader || hasHeading
		err := s.charset.check(cell.Text)
		if isUnderHeader && !hasHeading && !cell.IsEmpty() {
			err = fmt.Errorf("%.80q has no heading; add one, or put quotes around a cell that has %q in it", cell.Text, string(s.separator))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.Place(row.Number, column), err)
		}
		row.Cells[column] = unguard(cell.Text)
	}
	if s.shortRow == 0 && len(row.Cells) < len(s.Headings) {
		if missing := (header{headings: s.Headings[len(row.Cells):]}); missing.width() > 0 {
			s.shortRow = row.Number
		}
	}
	return nil
}
