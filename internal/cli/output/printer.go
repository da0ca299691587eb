package output

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// Printer writes results to standard output, and notes to standard error.
type Printer struct {
	Stdout *Stream
	Stderr io.Writer
	// JSON is set by --json.
	JSON bool
}

// Fields is a JSON object.
type Fields map[string]any

func AttrFields(kind wire.Kind, attrs client.Attrs) Fields {
	r := Fields{}
	for key, v := range attrs {
		r[key] = JSONValue(kind, key, v)
	}
	return r
}

func EntryFields(kind wire.Kind, entry client.Entry) Fields {
	r := AttrFields(kind, entry.Attrs)
	r["id"] = entry.ID.String()
	return r
}

// Marshal returns JSON on one line, with nothing in it that could steer a terminal.
func Marshal(value any) string {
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

// Report prints the result of a command: the value with --json, and otherwise the sentence.
func (p *Printer) Report(value any, format string, args ...any) {
	if p.JSON {
		fmt.Fprintln(p.Stdout, Marshal(value))
	} else {
		fmt.Fprintf(p.Stdout, format+"\n", args...)
	}
}

// ReportObjects reports what was done to some objects: to one by its name, to more by their number.
func (p *Printer) ReportObjects(done string, entries []client.Entry, rest string) {
	p.ReportEach(done, len(entries), slices.Values(entries), rest)
}

// ReportEach is reportObjects for n objects that need not be in memory together.
func (p *Printer) ReportEach(done string, n int, entries iter.Seq[client.Entry], rest string) {
	if !p.JSON {
		what := Count(n, "object")
		if n == 1 {
			what = Label(slices.Collect(entries)[0])
		}
		fmt.Fprintf(p.Stdout, "%s %s%s\n", done, what, rest)
		return
	}
	out, separator := bufio.NewWriter(p.Stdout), ""
	fmt.Fprint(out, "[")
	for entry := range entries {
		fmt.Fprint(out, separator, Marshal(EntryFields(wire.UserObject, entry)))
		separator = ","
	}
	fmt.Fprintln(out, "]")
	_ = out.Flush() // stdout keeps the error
}

// Note tells a person something that is no part of the result.
func (p *Printer) Note(format string, args ...any) { fmt.Fprintf(p.Stderr, format+"\n", args...) }
