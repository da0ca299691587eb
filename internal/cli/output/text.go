package output

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"osdtarget/client"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// noValue stands in a table for an attribute that has none.
const noValue = "-"

// Escape spells out whatever could steer a terminal or break a line.
func Escape(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if char := text[:size]; unicode.IsPrint(r) && utf8.ValidString(char) {
			b.WriteString(char)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(char), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// Quote returns plain text as it is, and text that could mislead in quotes.
func Quote(text string) string {
	if text == "" || text == noValue || text[0] == '"' || text != strings.TrimSpace(text) || text != Escape(text) {
		return strconv.Quote(text)
	}
	return text
}

func Count[N int | int64 | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.BigComma(new(big.Int).SetUint64(uint64(n))) + " " + noun
}

func Size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// Label returns the name of an entry, or failing that its ID.
func Label(entry client.Entry) string {
	if name, ok := entry.Attrs["name"]; ok {
		return Quote(name.String())
	}
	return entry.ID.String()
}

// Sizes are the built-ins that count bytes.
var Sizes = map[wire.AttrID]bool{
	wire.UserLength: true, wire.UserUsed: true, wire.UserMaxLength: true, wire.CollectionUsed: true,
	wire.PartitionUsed: true, wire.PartitionMaxUsed: true, wire.PartitionMaxLength: true, wire.PartitionStripeUnit: true,
	wire.RootUsed: true, wire.RootCapacity: true, wire.RootMaxUsed: true, wire.RootMaxLength: true,
}

// ExactText returns a value in full, as it could be typed back.
func ExactText(kind wire.Kind, key string, v client.Value) string {
	info, _ := attrkey.BuiltIn(kind, key)
	if most, isQuota := syntax.NoLimit(info); isQuota && v == most {
		return syntax.Unlimited
	}
	if info.Form == wire.AsIdentifier {
		return fmt.Sprintf("%#x", v.Uint())
	}
	return v.String()
}

// CellText returns a value for a person to read at a glance.
func CellText(kind wire.Kind, key string, v client.Value) string {
	info, _ := attrkey.BuiltIn(kind, key)
	text := ExactText(kind, key, v)
	switch {
	case v.IsZero():
		return noValue
	case Sizes[info.ID] && text != syntax.Unlimited:
		return humanize.IBytes(v.Uint())
	case info.ID == wire.CollectionType:
		return map[bool]string{true: "yes", false: "no"}[v.Int() == int64(wire.Tracking)]
	case info.ID == wire.PartitionLineage:
		return LineageWords[wire.PartitionKind(v.Uint())]
	case info.Form == wire.AsTime:
		return v.Time().Format("2006-01-02T15:04:05Z")
	}
	return Quote(text)
}

// JSONValue returns a number, a string or nil.
func JSONValue(kind wire.Kind, key string, v client.Value) any {
	info, _ := attrkey.BuiltIn(kind, key)
	text := ExactText(kind, key, v)
	isWhole := v.Equal(client.Int(v.Int())) || v.Equal(client.Uint(v.Uint()))
	switch {
	case v.IsZero():
		return nil
	case v.Type() == wire.Float && !isWhole && !math.IsInf(v.Float(), 0):
		return v.Float()
	case !isWhole || info.Form == wire.AsIdentifier || text == syntax.Unlimited:
		return text
	case v.Int() < 0:
		return v.Int()
	}
	return v.Uint()
}

var LineageWords = map[wire.PartitionKind]string{wire.Snapshot: "snapshot", wire.Clone: "clone"}

func Decimal(n uint64) string { return strconv.FormatUint(n, 10) }
