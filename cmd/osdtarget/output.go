package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// record is a JSON object.
type record map[string]any

func attrsRecord(kind wire.Kind, attrs client.Attrs) record {
	r := record{}
	for key, v := range attrs {
		r[key] = jsonValue(kind, key, v)
	}
	return r
}

func entryRecord(kind wire.Kind, entry client.Entry) record {
	r := attrsRecord(kind, entry.Attrs)
	r["id"] = entry.ID.String()
	return r
}

// marshal returns JSON on one line, with nothing in it that could steer a terminal.
func marshal(value any) string {
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err) // only strings and finite numbers get here
	}
	var b strings.Builder
	for _, r := range strings.TrimSpace(plain.String()) {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// report prints the result of a command: the value with --json, and otherwise the sentence.
func (a *app) report(value any, format string, args ...any) {
	if a.json {
		fmt.Fprintln(a.stdout, marshal(value))
	} else {
		fmt.Fprintf(a.stdout, format+"\n", args...)
	}
}

// reportObjects reports what was done to some objects: to one by its name, to more by their number.
func (a *app) reportObjects(done string, entries []client.Entry, rest string) {
	a.reportEach(done, len(entries), slices.Values(entries), rest)
}

// reportEach is reportObjects for n objects that need not be in memory together.
func (a *app) reportEach(done string, n int, entries iter.Seq[client.Entry], rest string) {
	if !a.json {
		what := count(n, "object")
		if n == 1 {
			what = label(slices.Collect(entries)[0])
		}
		fmt.Fprintf(a.stdout, "%s %s%s\n", done, what, rest)
		return
	}
	out, separator := bufio.NewWriter(a.stdout), ""
	fmt.Fprint(out, "[")
	for entry := range entries {
		fmt.Fprint(out, separator, marshal(entryRecord(wire.UserObject, entry)))
		separator = ","
	}
	fmt.Fprintln(out, "]")
	_ = out.Flush() // stdout keeps the error
}

// note tells a person something that is no part of the result.
func (a *app) note(format string, args ...any) { fmt.Fprintf(a.stderr, format+"\n", args...) }

// table prints rows as they come: in columns, or as a JSON array.
type table struct {
	json    bool
	header  []string
	rows    int
	out     *bufio.Writer
	columns *tabwriter.Writer
}

// alignedRows is how many rows are held back to line up their columns.
const alignedRows = 5000

func (a *app) newTable(header ...string) *table {
	out := bufio.NewWriter(a.stdout)
	return &table{json: a.json, header: header, out: out, columns: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
}

// add takes a row in both its forms.
func (t *table) add(value any, cells ...string) {
	switch {
	case t.json && t.rows == 0:
		fmt.Fprint(t.out, "[\n  ", marshal(value))
	case t.json:
		fmt.Fprint(t.out, ",\n  ", marshal(value))
	case t.rows == 0 && t.header != nil:
		fmt.Fprintln(t.columns, strings.Join(t.header, "\t"))
		fallthrough
	default:
		fmt.Fprintln(t.columns, strings.Join(cells, "\t"))
	}
	if t.rows++; t.rows%alignedRows == 0 {
		_ = t.columns.Flush() // stdout keeps the error
	}
}

func (t *table) end() error {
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

// printEntries prints a listing with a column for the ID and one for each key,
// up to limit rows unless that is 0.
func (a *app) printEntries(kind wire.Kind, entries iter.Seq2[client.Entry, error], keys []string, limit int) error {
	header := []string{"id"}
	for _, key := range keys {
		header = append(header, quote(key))
	}
	t := a.newTable(header...)
	for entry, err := range entries {
		if err != nil {
			return err
		}
		r, cells := record{"id": entry.ID.String()}, []string{entry.ID.String()}
		for _, key := range keys {
			if a.json {
				r[key] = jsonValue(kind, key, entry.Attrs[key])
			} else {
				cells = append(cells, cellText(kind, key, entry.Attrs[key]))
			}
		}
		if t.add(r, cells...); t.rows == limit || a.stdout.err != nil {
			break
		}
	}
	if t.rows == 0 && !a.json && isTerminal(a.stdout.to) {
		a.note("No %ss.", strings.TrimPrefix(kind.String(), "user "))
	}
	return t.end()
}
