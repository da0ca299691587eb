package output

import (
	"bufio"
	"fmt"
	"iter"
	"strings"
	"text/tabwriter"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// Table prints rows as they come: in columns, or as a JSON array.
type Table struct {
	json    bool
	header  []string
	rows    int
	out     *bufio.Writer
	columns *tabwriter.Writer
}

// alignedRows is how many rows are held back to line up their columns.
const alignedRows = 5000

func (p *Printer) NewTable(header ...string) *Table {
	out := bufio.NewWriter(p.Stdout)
	return &Table{json: p.JSON, header: header, out: out, columns: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
}

// Add takes a row in both its forms.
func (t *Table) Add(value any, cells ...string) {
	switch {
	case t.json && t.rows == 0:
		fmt.Fprint(t.out, "[\n  ", Marshal(value))
	case t.json:
		fmt.Fprint(t.out, ",\n  ", Marshal(value))
	case t.rows == 0 && t.header != nil:
		fmt.Fprintln(t.columns, strings.Join(t.header, "\t"))
		fallthrough
	default:
		fmt.Fprintln(t.columns, strings.Join(cells, "\t"))
	}
	t.rows++
	if t.rows%alignedRows == 0 {
		_ = t.columns.Flush() // stdout keeps the error
	}
}

func (t *Table) End() error {
	if t.json && t.rows == 0 {
		fmt.Fprintln(t.out, "[]")
	} else if t.json {
		fmt.Fprintln(t.out, "\n]")
	}
	if err := t.columns.Flush(); err != nil {
		return err
	}
	return t.out.Flush()
}

// PrintEntries prints a listing with a column for the ID and one for each key,
// up to limit rows unless that is 0.
func (p *Printer) PrintEntries(kind wire.Kind, entries iter.Seq2[client.Entry, error], keys []string, limit int) error {
	header := []string{"id"}
	for _, key := range keys {
		header = append(header, Quote(key))
	}
	t := p.NewTable(header...)
	for entry, err := range entries {
		if err != nil {
			return err
		}
		r, cells := Fields{"id": entry.ID.String()}, []string{entry.ID.String()}
		for _, key := range keys {
			if p.JSON {
				r[key] = JSONValue(kind, key, entry.Attrs[key])
			} else {
				cells = append(cells, CellText(kind, key, entry.Attrs[key]))
			}
		}
		t.Add(r, cells...)
		if t.rows == limit || p.Stdout.Err != nil {
			break
		}
	}
	if t.rows == 0 && !p.JSON && IsTerminal(p.Stdout.To) {
		p.Note("No %ss.", strings.TrimPrefix(kind.String(), "user "))
	}
	return t.End()
}
