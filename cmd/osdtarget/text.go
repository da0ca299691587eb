package main

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// noValue stands in a table for an attribute that has none.
const noValue = "-"

// escape spells out whatever could steer a terminal or break a line.
func escape(text string) string {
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

// quote returns plain text as it is, and text that could mislead in quotes.
func quote(text string) string {
	if text == "" || text == noValue || text[0] == '"' || text != strings.TrimSpace(text) || text != escape(text) {
		return strconv.Quote(text)
	}
	return text
}

var shellSafe = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellQuote(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func count[N int | int64 | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.BigComma(new(big.Int).SetUint64(uint64(n))) + " " + noun
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// label returns the name of an entry, or failing that its ID.
func label(entry client.Entry) string {
	if name, ok := entry.Attrs["name"]; ok {
		return quote(name.String())
	}
	return entry.ID.String()
}

// sizes are the built-ins that count bytes.
var sizes = map[wire.AttrID]bool{
	wire.UserLength: true, wire.UserUsed: true, wire.UserMaxLength: true, wire.CollectionUsed: true,
	wire.PartitionUsed: true, wire.PartitionMaxUsed: true, wire.PartitionMaxLength: true,
	wire.RootUsed: true, wire.RootCapacity: true, wire.RootMaxUsed: true, wire.RootMaxLength: true,
}

// exactText returns a value in full, as it could be typed back.
func exactText(kind wire.Kind, key string, v client.Value) string {
	info, _ := builtIn(kind, key)
	if most, isQuota := noLimit(info); isQuota && v == most {
		return unlimited
	}
	if info.Form == wire.AsIdentifier {
		return fmt.Sprintf("%#x", v.Uint())
	}
	return v.String()
}

// cellText returns a value for a person to read at a glance.
func cellText(kind wire.Kind, key string, v client.Value) string {
	info, _ := builtIn(kind, key)
	text := exactText(kind, key, v)
	switch {
	case v.IsZero():
		return noValue
	case sizes[info.ID] && text != unlimited:
		return humanize.IBytes(v.Uint())
	case info.ID == wire.CollectionType:
		return map[bool]string{true: "yes", false: "no"}[v.Int() == int64(wire.Tracking)]
	case info.ID == wire.PartitionLineage:
		return lineageWords[wire.PartitionKind(v.Uint())]
	case info.Form == wire.AsTime:
		return v.Time().Format("2006-01-02T15:04:05Z")
	}
	return quote(text)
}

// jsonValue returns a number, a string or nil.
func jsonValue(kind wire.Kind, key string, v client.Value) any {
	info, _ := builtIn(kind, key)
	text := exactText(kind, key, v)
	switch {
	case v.IsZero():
		return nil
	case v.Type() == wire.Float && !math.IsInf(v.Float(), 0):
		return v.Float()
	case v.Type() != wire.Integer || info.Form == wire.AsIdentifier || text == unlimited:
		return text
	case v.Int() < 0:
		return v.Int()
	}
	return v.Uint()
}
