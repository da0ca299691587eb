package sheet

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
)

// The limits of a sheet. The last two bound the memory that one row takes.
const (
	maxFileLen = 1 << 30
	maxRows    = 1_000_000
	maxColumns = 1000
	maxRowLen  = 16 << 20
)

// origin is what the file says about a cell's type.
type origin uint8

const (
	unmarked origin = iota
	guarded         // text, by its apostrophe
	jsonString
	jsonNumber
	jsonNested
)

// Cell is the text of one cell. The zero Cell is empty.
type Cell struct {
	Text   string
	origin origin
}

// IsEmpty reports whether the cell holds nothing but spaces.
func (c Cell) IsEmpty() bool { return c.origin != guarded && strings.TrimSpace(c.Text) == "" }

// Row is a row that is not blank.
type Row struct {
	// Number counts from 1 at the top of the file, as a spreadsheet does.
	Number int
	Cells  []Cell
}

// Cell returns the cell of a column, which is empty if the row ends before it.
func (r Row) Cell(column int) Cell {
	if column >= len(r.Cells) {
		return Cell{}
	}
	return r.Cells[column]
}

// Options say what a file cannot.
type Options struct {
	// Key is a heading that the header row has, in any letter case.
	Key string
	// Encoding names a character set. If it is empty, the bytes decide.
	Encoding string
}

// Sheet is a private copy of a file, so that each pass over it sees the same rows.
type Sheet struct {
	// Headings has one for each column, and "" for a column without. In JSON Lines it grows during the first pass.
	Headings []string
	// KeyColumn is the index of the heading that [Options] asked for.
	KeyColumn int
	// Len is the file's length in bytes.
	Len int64

	spool     *os.File
	charset   charset
	isJSON    bool
	separator byte
	headerRow int
	notes     []string
	shortRow  int // the first with fewer cells than the header
}

// Open copies r to a temporary file, and finds its header.
func Open(r io.Reader, options Options) (*Sheet, error) {
	spool, err := os.CreateTemp("", "osdtarget-import-")
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder with room for a copy of the file", err)
	}
	s := &Sheet{spool: spool}
	if err := s.load(r, options); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Sheet) load(r io.Reader, options Options) (err error) {
	if err := os.Remove(s.spool.Name()); err != nil { // so that not even a kill leaves it behind
		return err
	}
	if s.Len, err = io.Copy(s.spool, io.LimitReader(r, maxFileLen+1)); err != nil {
		return err
	}
	if s.Len > maxFileLen {
		return fmt.Errorf("it has more than %d GiB; import it in parts", maxFileLen>>30)
	}
	if s.charset, err = findCharset(s.bytes(), options.Encoding); err != nil {
		return err
	}
	start, _ := s.text(io.Discard).Peek(bufferLen) // a shorter file is no fault
	switch trimmed := strings.TrimSpace(string(start)); {
	case trimmed == "" && len(start) < bufferLen:
		return errors.New("it is empty")
	case jsonArrayStart.MatchString(trimmed):
		return errors.New("it is a JSON array; give it one object a line, as jq -c '.[]' does")
	case jsonLinesStart.MatchString(trimmed):
		s.isJSON = true
		return s.findJSONKey(options.Key)
	}
	return s.findHeader(options.Key, string(start))
}

// Close removes the copy.
func (s *Sheet) Close() error { return s.spool.Close() }

func (s *Sheet) bytes() *io.SectionReader { return io.NewSectionReader(s.spool, 0, s.Len) }

const bufferLen = 64 << 10

// text returns the file from its start in UTF-8, and copies the bytes that it takes to progress.
func (s *Sheet) text(progress io.Writer) *bufio.Reader {
	return s.charset.decode(io.TeeReader(s.bytes(), progress))
}

// Rows returns the rows below the header. It copies the file's bytes to progress as it goes.
func (s *Sheet) Rows(progress io.Writer) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		next := s.delimitedRows
		if s.isJSON {
			next = s.jsonRows
		}
		count := 0
		for row, err := range next(s.text(progress)) {
			count++
			if count > maxRows {
				err = fmt.Errorf("it has more than %d rows; import it in parts", maxRows)
			}
			if !yield(row, err) || err != nil {
				return
			}
		}
	}
}

// Notes returns what a person should know about how the file was read. Call it after a pass over the rows.
func (s *Sheet) Notes() []string {
	var notes []string
	if s.charset.isGuess {
		notes = append(notes, "The file is not UTF-8, and was read as Windows-1252; --encoding names another code page")
	}
	if s.shortRow != 0 {
		notes = append(notes, fmt.Sprintf("Row %d is the first with fewer cells than the header; its last columns count as empty", s.shortRow))
	}
	return append(notes, s.notes...)
}

// Place names a cell in a message.
func (s *Sheet) Place(row, column int) string {
	if column < len(s.Headings) && s.Headings[column] != "" {
		return fmt.Sprintf("row %d, column %.80q", row, s.Headings[column])
	}
	return fmt.Sprintf("row %d, column %d", row, column+1)
}
