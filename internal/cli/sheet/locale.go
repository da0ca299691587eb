package sheet

import "fmt"

// Locale is what is known, apart from a column's own cells, of how a file writes numbers and dates.
type Locale struct {
	// decimal and dateOrder are set by flags.
	decimal, dateOrder *style
	// likely says which decimal mark the file as a whole speaks for.
	likely [styleCount]bool
}

var (
	decimalMarks = map[string]*style{"": nil, "point": new(decimalPoint), ".": new(decimalPoint), "comma": new(decimalComma), ",": new(decimalComma)}
	dateOrders   = map[string]*style{"": nil, "dmy": new(dayFirst), "mdy": new(monthFirst), "ymd": new(yearFirst)}
)

// ParseLocale reads the values of --decimal and --date-order, either of which may be empty.
func ParseLocale(decimal, dateOrder string) (Locale, error) {
	mark, ok := decimalMarks[decimal]
	if !ok {
		return Locale{}, fmt.Errorf("--decimal takes point or comma, not %q", decimal)
	}
	order, ok := dateOrders[dateOrder]
	if !ok {
		return Locale{}, fmt.Errorf("--date-order takes dmy, mdy or ymd, not %q", dateOrder)
	}
	return Locale{decimal: mark, dateOrder: order}, nil
}

// Learn returns the locale with what a sheet's columns show. A decimal point needs
// no showing, except beside semicolons, which are the separator where it is not used.
func (l Locale) Learn(s *Sheet, columns []*Survey) Locale {
	var shown [styleCount]bool
	for _, column := range columns {
		if fitting := column.fitting(numberStyles); len(fitting) == 1 && !column.isText() {
			shown[fitting[0]] = true
		}
	}
	l.likely[decimalComma] = shown[decimalComma] && !shown[decimalPoint]
	l.likely[decimalPoint] = !shown[decimalComma] && (shown[decimalPoint] || s.separator != ';')
	return l
}
