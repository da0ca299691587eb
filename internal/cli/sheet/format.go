package sheet

import (
	"fmt"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/tools/literal"
	"osdtarget/osdcmd/wire"
)

// style is one way to write numbers or dates.
type style int

const (
	decimalPoint style = iota
	decimalComma
	dayFirst
	monthFirst
	yearFirst
	styleCount
)

// readings holds what a cell means in each style, and no value where it cannot be of that style.
type readings [styleCount]client.Value

func (c Cell) readings() (r readings) {
	text := strings.TrimSpace(c.Text)
	switch c.origin {
	case jsonNumber:
		r[decimalPoint] = readNumber(text, '.')
		r[decimalComma] = r[decimalPoint]
	case jsonString:
		return readTime(text)
	case unmarked:
		r[decimalPoint] = readNumber(text, '.')
		r[decimalComma] = r[decimalPoint]
		if strings.ContainsAny(text, ".,") {
			r[decimalComma] = readNumber(text, ',')
		}
		if r == (readings{}) {
			return readTime(text)
		}
	}
	return r
}

// missingMarks are what sheets have for a missing number besides the words that people type, in upper case.
var missingMarks = map[string]bool{
	"N.A.": true, "<NA>": true, "NAT": true, "NIL": true, "ND": true, "N.D.": true, `\N`: true, "--": true, "–": true, "—": true, ".": true, "?": true,
	"#NV": true, "#DIV/0!": true, "#VALUE!": true, "#NUM!": true, "#REF!": true, "#NULL!": true, "#NAME?": true,
}

func (c Cell) isMissing() bool {
	return c.origin != guarded && (literal.IsMissing(c.Text) || missingMarks[strings.ToUpper(strings.TrimSpace(c.Text))])
}

// Format turns the cells of one column into values.
type Format struct {
	// Type is 0 for a column without values.
	Type  wire.ValueType
	style style
}

// Value returns a cell's value, which is zero if it has none.
func (f Format) Value(c Cell) (client.Value, error) {
	switch {
	case c.IsEmpty() || f.Type == 0:
		return client.Value{}, nil
	case f.Type == wire.String:
		return client.String(c.Text), nil
	case f.Type == wire.Bytes && len(strings.TrimPrefix(c.Text, "0x")) > 2*maxTextLen:
		return client.Value{}, fmt.Errorf("the value has more than %d bytes, which no attribute holds", maxTextLen)
	}
	v := f.read(c)
	switch {
	case v.IsZero() && c.isMissing():
		return v, nil
	case v.IsZero(): // the type was asked for, so 007 and 0x1f are numbers too
		return client.ParseValue(f.Type, strings.TrimSpace(c.Text))
	case f.Type == wire.Float:
		return asFloat(v), nil
	case v.Type() == f.Type:
		return v, nil
	case v.Float() == float64(int64(v.Float())) && max(v.Float(), -v.Float()) < 1<<53:
		return client.Int(int64(v.Float())), nil
	}
	return client.Value{}, fmt.Errorf("%.80q is not an integer", c.Text)
}

func (f Format) read(c Cell) client.Value {
	text := strings.TrimSpace(c.Text)
	switch {
	case f.Type == wire.Bytes:
		return client.Value{}
	case f.Type == wire.Time:
		return readTime(text)[f.style]
	case f.style == decimalComma && c.origin != jsonNumber:
		return readNumber(text, ',')
	}
	return readNumber(text, '.')
}
