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

	// A table with a header fits the width of a terminal, for which its rows are held.
	printer *Printer
	width   int
	held    [][]string
	// fewestShown is how many columns all rows so far have had room for.
	fewestShown int
}

// alignedRows is how many rows are held back to line up their columns.
const alignedRows = 5000

func (p *Printer) NewTable(header ...string) *Table {
	out := bufio.NewWriter(p.Stdout)
	t := &Table{json: p.JSON, header: header, out: out, columns: tabwriter.NewWriter(out, 0, 0, columnGap, ' ', 0), printer: p, fewestShown: len(header)}
	if header != nil {
		t.width = terminalWidth(p.Stdout.To)
	}
	return t
}

// Add takes a row in both its forms.
func (t *Table) Add(value any, cells ...string) {
	switch {
	case t.json && t.rows == 0:
		fmt.Fprint(t.out, "[\n  ", Marshal(value))
	case t.json:
		fmt.Fprint(t.out, ",\n  ", Marshal(value))
	case t.rows == 0 && t.header != nil:
		t.addLine(t.header)
		fallthrough
	default:
		t.addLine(cells)
	}
	t.rows++
	if t.rows%alignedRows == 0 {
		_ = t.align() // stdout keeps the error
	}
}

func (t *Table) addLine(cells []string) {
	if t.width > 0 {
		t.held = append(t.held, cells)
	} else {
		fmt.Fprintln(t.columns, strings.Join(cells, "\t"))
	}
}

// align writes the rows that were held back.
func (t *Table) align() error {
	if len(t.held) > 0 {
		t.fewestShown = min(t.fewestShown, writeFitted(t.out, t.held, t.width))
		t.held = nil
	}
	return t.columns.Flush()
}

func (t *Table) End() error {
	if t.json && t.rows == 0 {
		fmt.Fprintln(t.out, "[]")
	} else if t.json {
		fmt.Fprintln(t.out, "\n]")
	}
	if err := t.align(); err != nil {
		return err
	}
	err := t.out.Flush()
	if leftOut := t.header[t.fewestShown:]; len(leftOut) > 0 {
		t.printer.Note("The terminal is too narrow for %s. To see all, pipe the output to 'less -S'.", strings.Join(leftOut, ", "))
	}
	return err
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
