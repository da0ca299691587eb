package sheet

import (
	"bufio"
	"io"
	"iter"
	"math"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/osdcmd/wire"
)

// Export writes objects as CSV, with a column for the ID and one for each key, up to limit rows unless that is 0.
// No cell acts as a formula, and an import gives each the same value again.
func Export(w io.Writer, entries iter.Seq2[client.Entry, error], keys []string, definitions []wire.Definition, limit int) error {
	out, cells := bufio.NewWriter(w), []string{"id"}
	for _, key := range keys {
		if slices.Contains(definitions, wire.Definition{Name: key, Type: wire.Bytes}) {
			key += ":" + wire.Bytes.String() // hex alone would come back as text
		}
		cells = append(cells, guard(key, false))
	}
	if err := writeRow(out, cells); err != nil {
		return err
	}
	rows := 0
	for entry, err := range entries {
		if err != nil {
			return err
		}
		cells = append(cells[:0], entry.ID.String())
		for _, key := range keys {
			cells = append(cells, cellOf(key, entry.Attrs[key]))
		}
		if err := writeRow(out, cells); err != nil {
			return err
		}
		rows++
		if rows == limit {
			break
		}
	}
	return out.Flush()
}

func cellOf(key string, v client.Value) string {
	switch {
	case v.IsZero():
		return ""
	case v.Type() == wire.String:
		return guard(v.String(), key != "name")
	case math.IsInf(v.Float(), 1):
		return infinity
	case math.IsInf(v.Float(), -1):
		return "-" + infinity
	}
	text := output.ExactText(wire.UserObject, key, v)
	if v.Type() == wire.Float && !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return text
}

// writeRow quotes a cell with any separator in it, since a spreadsheet may split at another than the comma.
func writeRow(out *bufio.Writer, cells []string) error {
	for i, cell := range cells {
		if strings.ContainsAny(cell, separators+"\"\r\n") || cell != strings.TrimSpace(cell) {
			cells[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
	}
	_, err := out.WriteString(strings.Join(cells, ",") + "\n")
	return err
}
