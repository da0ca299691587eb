package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

// scanner splits delimited text into rows. Unlike encoding/csv it takes a lone CR as a
// line end, counts blank rows, tells quoted cells from others, and can keep a quoted CRLF.
type scanner struct {
	in        *bufio.Reader
	separator byte
	row       int
	// endsInCR says that rows end in CRLF or CR, and so do the lines within a cell.
	endsInCR bool

	// The row so far: the text of all its cells, and where each ends.
	text []byte
	ends []cellEnd
}

type cellEnd struct {
	offset   int
	isQuoted bool
}

// cellError is a fault in the syntax of a row.
type cellError struct {
	column int
	error
}

var (
	errUnclosedQuote = errors.New(`a quote opens the cell and none closes it; within quotes, write " as ""`)
	errAfterQuote    = errors.New(`text follows the quote that closes the cell, or that quote is missing; within quotes, write " as ""`)
	errLongRow       = fmt.Errorf("the row has more than %d MiB; is a closing quote missing?", maxRowLen>>20)
	errWideRow       = fmt.Errorf("the row has more than %d columns", maxColumns)

	toLineFeeds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// next returns the cells of the next row, or io.EOF. Spaces around a cell count only within quotes.
// After a cellError it can go on, from the middle of that row.
func (s *scanner) next() ([]Cell, error) {
	if _, err := s.in.Peek(1); err != nil {
		return nil, err
	}
	s.row++
	s.text, s.ends = s.text[:0], s.ends[:0]
	for isLast := false; !isLast; {
		var err error
		if isLast, err = s.scanCell(); err != nil {
			return nil, cellError{column: len(s.ends), error: err}
		}
	}
	text, cells, start := string(s.text), make([]Cell, len(s.ends)), 0
	for i, end := range s.ends {
		cell := text[start:end.offset]
		if !end.isQuoted {
			cell = strings.TrimSpace(cell)
		} else if s.endsInCR {
			cell = toLineFeeds.Replace(cell)
		}
		cells[i], start = Cell{Text: cell}, end.offset
	}
	return cells, nil
}

// scanCell reads a cell and the separator or line end after it.
func (s *scanner) scanCell() (isLast bool, err error) {
	start, isQuoted := len(s.text), false
	for {
		b, err := s.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			return true, s.endCell(start, isQuoted)
		case err != nil:
			return false, err
		case b == s.separator:
			return false, s.endCell(start, isQuoted)
		case b == '\n' || b == '\r':
			s.endsInCR = b == '\r'
			if s.endsInCR {
				s.skip('\n')
			}
			return true, s.endCell(start, isQuoted)
		case isQuoted && b != ' ' && b != '\t':
			return false, errAfterQuote
		case isQuoted: // a space after the closing quote
		case b == '"' && len(bytes.TrimSpace(s.text[start:])) == 0:
			s.text, isQuoted = s.text[:start], true
			if err := s.scanQuoted(); err != nil {
				return false, err
			}
		case len(s.text) >= maxRowLen:
			return false, errLongRow
		default:
			s.text = append(s.text, b)
		}
	}
}

// endCell notes where a cell ends. Empty ones past the limit are dropped, since spreadsheets pad rows.
func (s *scanner) endCell(start int, isQuoted bool) error {
	if len(s.ends) < maxColumns {
		s.ends = append(s.ends, cellEnd{offset: len(s.text), isQuoted: isQuoted})
	} else if len(s.text) > start {
		return errWideRow
	}
	return nil
}

// scanQuoted reads up to the closing quote.
func (s *scanner) scanQuoted() error {
	for len(s.text) < maxRowLen {
		b, err := s.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			return errUnclosedQuote
		case err != nil:
			return err
		case b == '"' && !s.skip('"'):
			return nil
		}
		s.text = append(s.text, b)
	}
	return errLongRow
}

// skip passes over the next byte if it is b.
func (s *scanner) skip(b byte) bool {
	if next, _ := s.in.Peek(1); len(next) == 0 || next[0] != b {
		return false
	}
	_, _ = s.in.Discard(1) // it has been peeked at
	return true
}
