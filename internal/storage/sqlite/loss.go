package sqlite

import (
	"fmt"
	"slices"
	"strings"

	"osdtarget/internal/storage/sqlite/btree"
)

// Extent says how much is known of what a [Loss] took.
type Extent int

// The extents of a loss.
const (
	// NothingLost is for damage that was mended, or took nothing that is known of.
	NothingLost Extent = iota
	// RowLost is for the row of Table whose key is First.
	RowLost
	// RangeLost is for any rows that Table had between First and Last, which themselves survive.
	RangeLost
	// ChangesLost is for transactions of which nothing is known, so that any row may be missing or out of date.
	ChangesLost
)

// Loss is one thing that [Rescue] has found.
type Loss struct {
	Extent Extent
	Text   string
	Table  string
	// KeyColumns names the columns of First and Last.
	KeyColumns []string
	// First is nil for a range from the table's start, and Last for one up to its end.
	First, Last RowKey
}

// RowKey is the primary key of a row. A column that is no integer is 0.
type RowKey []int64

func keyOf(row btree.Row) (key RowKey) {
	for _, value := range row {
		key = append(key, value.Integer)
	}
	return key
}

func (k RowKey) describe(columns []string, ifNil string) string {
	if k == nil {
		return ifNil
	}
	parts := make([]string, len(k))
	for i, value := range k {
		parts[i] = fmt.Sprintf("%s %#x", columns[i], uint64(value))
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

// losses gathers what a rescue finds.
type losses struct{ all []Loss }

func (l *losses) damagedTables() (tables []string) {
	for _, loss := range l.all {
		if loss.Table != "" && !slices.Contains(tables, loss.Table) {
			tables = append(tables, loss.Table)
		}
	}
	return tables
}

func (l *losses) add(extent Extent, format string, args ...any) {
	l.all = append(l.all, Loss{Extent: extent, Text: fmt.Sprintf(format, args...)})
}

func (l *losses) addRow(t *tree, key RowKey) {
	columns := t.key()
	l.all = append(l.all, Loss{
		Extent: RowLost, Table: t.name, KeyColumns: columns, First: key, Last: key,
		Text: fmt.Sprintf("table %s lost its row %s", t.name, key.describe(columns, "")),
	})
}

func (l *losses) addRange(t *tree, g gap) {
	columns := t.key()
	l.all = append(l.all, Loss{
		Extent: RangeLost, Table: t.name, KeyColumns: columns, First: g.after, Last: g.before,
		Text: fmt.Sprintf("table %s lost any rows that it had between %s and %s", t.name,
			g.after.describe(columns, "its start"), g.before.describe(columns, "its end")),
	})
}
