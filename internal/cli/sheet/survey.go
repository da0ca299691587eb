package sheet

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// maxTextLen leaves room in an attribute for the tag before a string and the zero after it.
const maxTextLen = wire.MaxValueLen - 2

// Example is a cell that shows something about its column. The zero Example is none.
type Example struct {
	Row  int
	Text string
}

func (e Example) exists() bool { return e.Row != 0 }

// keep makes e this cell, unless it is an earlier one.
func (e *Example) keep(row int, c Cell) {
	if !e.exists() {
		*e = Example{Row: row, Text: fmt.Sprintf("%.80s", c.Text)}
	}
}

// family is numbers or times, as far as a column has them.
type family struct {
	count int
	// first is the first cell that is one, and open the first that two styles read differently.
	first, open Example
}

// Survey learns the type of a column from all its cells. Each example is the first of its kind.
type Survey struct {
	numbers, times  family
	texts, missings int
	text, missing   Example
	// against has for each style a number or time that is not written in it.
	against [styleCount]Example
	// isFloat says for each style whether some number has a fraction or an exponent.
	isFloat [styleCount]bool
	// hasPoint and hasComma say which marks the numbers have.
	hasPoint, hasComma bool
	nested, tooLong    Example
	// quoted is a JSON string that has a number in it.
	quoted Example
}

var (
	numberStyles = []style{decimalPoint, decimalComma}
	dateStyles   = []style{dayFirst, monthFirst, yearFirst}
	// dottedDate is day first wherever it is written.
	dottedDate = regexp.MustCompile(`^\s*\d\d?\.\d\d?\.\d{4}`)
	// codeLike is a number to a computer, and often a code to a person: 12e3.
	codeLike = regexp.MustCompile(`^\d+[eE]\d+$`)
)

// Add shows the survey a cell.
func (s *Survey) Add(row int, c Cell) {
	if c.IsEmpty() {
		return
	}
	if c.origin == jsonNested {
		s.nested.keep(row, c)
	}
	if len(c.Text) > maxTextLen {
		s.tooLong.keep(row, c)
	}
	switch r := c.readings(); {
	case !r[decimalPoint].IsZero() || !r[decimalComma].IsZero():
		s.addTo(&s.numbers, numberStyles, row, c, &r)
		s.hasPoint = s.hasPoint || strings.Contains(c.Text, ".")
		s.hasComma = s.hasComma || strings.Contains(c.Text, ",")
	case r != readings{}:
		s.addTo(&s.times, dateStyles, row, c, &r)
	case c.isMissing():
		s.missings++
		s.missing.keep(row, c)
	default:
		s.texts++
		s.text.keep(row, c)
		if c.origin == jsonString && !readNumber(c.Text, '.').IsZero() {
			s.quoted.keep(row, c)
		}
	}
}

func (s *Survey) addTo(f *family, styles []style, row int, c Cell, r *readings) {
	f.count++
	f.first.keep(row, c)
	var meaning client.Value
	for _, style := range styles {
		v := r[style]
		if v.IsZero() {
			s.against[style].keep(row, c)
			continue
		}
		s.isFloat[style] = s.isFloat[style] || v.Type() == wire.Float
		meaning = cmp.Or(meaning, v)
		if v != meaning && !f.open.exists() && !dottedDate.MatchString(c.Text) {
			f.open.keep(row, c)
		}
	}
}

// Count returns how many cells have a value in this format.
func (s *Survey) Count(f Format) int {
	switch f.Type {
	case 0:
		return 0
	case wire.String:
		return s.numbers.count + s.times.count + s.texts + s.missings
	}
	return s.numbers.count + s.times.count + s.texts
}

// Witness returns the cell that best shows why the column has its type.
func (s *Survey) Witness() Example { return cmp.Or(s.text, s.numbers.first, s.times.first, s.missing) }

func (s *Survey) isText() bool { return s.texts > 0 || s.numbers.count > 0 && s.times.count > 0 }

// fitting returns those of the styles that every cell is written in.
func (s *Survey) fitting(styles []style) []style {
	return slices.DeleteFunc(slices.Clone(styles), func(st style) bool { return s.against[st].exists() })
}

// Doubt returns what a person should hear about a type that nobody asked for, or no example.
func (s *Survey) Doubt() (cell Example, doubt string) {
	switch {
	case s.quoted.exists() && s.quoted == s.text:
		return s.quoted, "is in quotes, so the column is text and its numbers compare as text"
	case s.texts > 0 && s.numbers.count >= s.texts:
		return s.text, "is not a plain number, so the column is text and its numbers compare as text"
	case s.texts > 0 && s.times.count >= s.texts:
		return s.text, "is not a date, so the column is text"
	case s.texts == 0 && s.isText():
		return s.times.first, "is a date among numbers, so the column is text"
	case s.isText():
		return Example{}, ""
	case s.missings > 0 && s.numbers.count+s.times.count == 0:
		return s.missing, "counts as no value, and the column has nothing else"
	case codeLike.MatchString(s.numbers.first.Text) && s.numbers.first.Text != infinity:
		return s.numbers.first, "was read as a number"
	}
	return Example{}, ""
}

// CellError is a fault of a column, shown by one of its cells.
type CellError struct {
	Cell  Example
	Fault string
}

func (e *CellError) Error() string { return fmt.Sprintf("%q %s", e.Cell.Text, e.Fault) }

// Format decides how to read the column. A type of 0 leaves that to the cells. An error is a [*CellError].
func (s *Survey) Format(typ wire.ValueType, locale Locale) (Format, error) {
	switch {
	case s.nested.exists() && typ != wire.String:
		return Format{}, &CellError{Cell: s.nested, Fault: "is nested JSON; leave the column out with --ignore, or keep it as text with --type COLUMN=string"}
	case typ == wire.Bytes:
		return Format{Type: typ}, nil
	case s.tooLong.exists():
		return Format{}, &CellError{Cell: s.tooLong, Fault: fmt.Sprintf("starts a value of more than %d bytes, which no attribute holds", maxTextLen)}
	case typ == wire.String || typ == 0 && s.isText():
		return Format{Type: wire.String}, nil
	case typ == wire.Time || typ == 0 && s.times.count > 0:
		style, err := s.dateStyle(locale)
		return Format{Type: wire.Time, style: style}, err
	case typ == 0 && s.numbers.count == 0:
		return Format{}, nil
	}
	style, err := s.numberStyle(locale)
	inferred := wire.Integer
	if s.isFloat[style] {
		inferred = wire.Float
	}
	return Format{Type: cmp.Or(typ, inferred), style: style}, err
}

const orAsText = ", or keep the column as text with --type COLUMN=string"

func (s *Survey) numberStyle(locale Locale) (style, error) {
	if locale.decimal != nil {
		return s.require(*locale.decimal, "does not have the decimal mark that --decimal gives")
	}
	fitting := s.fitting(numberStyles)
	switch {
	case len(fitting) == 0:
		return s.require(decimalPoint, s.clash(decimalComma, "has another decimal mark"))
	case len(fitting) == 1 || !s.numbers.open.exists():
		return fitting[0], nil
	}
	// Other columns can show that a mark is decimal. To drop one as a thousands separator takes more.
	switch {
	case locale.likely[decimalPoint] && !s.hasComma:
		return decimalPoint, nil
	case locale.likely[decimalComma] && !s.hasPoint:
		return decimalComma, nil
	}
	return 0, &CellError{Cell: s.numbers.open, Fault: "may have a decimal mark or a thousands separator; say which with --decimal point or --decimal comma"}
}

func (s *Survey) dateStyle(locale Locale) (style, error) {
	if locale.dateOrder != nil {
		return s.require(*locale.dateOrder, "is not a date in the order that --date-order gives")
	}
	fitting := s.fitting(dateStyles)
	switch {
	case len(fitting) == 0:
		return s.require(dayFirst, s.clash(monthFirst, "has day and month in another order"))
	case len(fitting) == 1 || !s.times.open.exists():
		return fitting[0], nil
	}
	return 0, &CellError{Cell: s.times.open, Fault: "can be more than one date; say which with --date-order dmy, mdy or ymd" + orAsText}
}

// require returns a style, or this fault of the first cell that is not written in it.
func (s *Survey) require(st style, fault string) (style, error) {
	if s.against[st].exists() {
		return 0, &CellError{Cell: s.against[st], Fault: fault + "; correct it" + orAsText}
	}
	return st, nil
}

// clash ends a fault with the cell that rules out the other style.
func (s *Survey) clash(other style, fault string) string {
	return fmt.Sprintf("%s than %q in row %d", fault, s.against[other].Text, s.against[other].Row)
}
