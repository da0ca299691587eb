// Package describe puts OSD commands, replies and sense data into words.
//
// [Command], [Reply] and [Sense] each return [Fields], a small ordered tree that
// prints as lines or as JSON. [Line] is a command on one short line, for logs.
// The text is safe for a terminal whatever the bytes were.
//
// The names are those that "osdtarget cdb" takes, so what is printed can be typed back.
package describe

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Field is one named part of a description.
type Field struct {
	Name  string
	Value Value
}

// Value is a number, a word, text, bytes, a list or more [Fields]. It marshals to JSON.
type Value interface {
	// inline returns the value on one line, with at most this many entries of
	// each list and bytes of each value.
	inline(limits) string
}

type limits struct{ entries, bytes int }

var (
	brief = limits{entries: 8, bytes: 32}
	full  = limits{entries: 1 << 30, bytes: 1 << 30}
)

type (
	number uint64
	flag   bool
	// word is this package's own text, which needs no quotes.
	word      string
	text      string
	binary    []byte
	undefined struct{}
	list      []Value
)

func wordf(format string, args ...any) word { return word(fmt.Sprintf(format, args...)) }

func (n number) inline(limits) string  { return strconv.FormatUint(uint64(n), 10) }
func (f flag) inline(limits) string    { return strconv.FormatBool(bool(f)) }
func (w word) inline(limits) string    { return string(w) }
func (undefined) inline(limits) string { return "-" }

func (t text) inline(most limits) string {
	shown := min(len(t), most.bytes)
	return strconv.Quote(string(t[:shown])) + ellipsis(len(t)-shown)
}

func (b binary) inline(most limits) string {
	shown := b[:min(len(b), most.bytes)]
	if !slices.ContainsFunc(shown, func(c byte) bool { return c > '~' || c < ' ' && c != '\n' && c != '\t' }) {
		return strconv.Quote(string(shown)) + ellipsis(len(b)-len(shown))
	}
	return "0x" + hex.EncodeToString(shown) + ellipsis(len(b)-len(shown))
}

func (l list) inline(most limits) string {
	return "[" + joined(l, most.entries, func(v Value) string { return v.inline(most) }) + "]"
}

func ellipsis(hidden int) string {
	if hidden == 0 {
		return ""
	}
	return fmt.Sprintf("...+%d", hidden)
}

func joined[T any](items []T, most int, show func(T) string) string {
	shown := make([]string, min(len(items), most))
	for i := range shown {
		shown[i] = show(items[i])
	}
	return strings.Join(shown, " ") + ellipsis(len(items)-len(shown))
}

func listOf[T any](items []T, show func(T) Value) list {
	l := make(list, len(items))
	for i, item := range items {
		l[i] = show(item)
	}
	return l
}

func (b binary) MarshalJSON() ([]byte, error)  { return json.Marshal("0x" + hex.EncodeToString(b)) }
func (undefined) MarshalJSON() ([]byte, error) { return []byte("null"), nil }

// Fields is a description.
type Fields []Field

func (f *Fields) add(name string, value Value) { *f = append(*f, Field{name, value}) }

func (f *Fields) addIf(present bool, name string, value Value) {
	if present {
		f.add(name, value)
	}
}

func (f Fields) inline(most limits) string { return "{" + f.pairs(most.entries, most) + "}" }

func (f Fields) pairs(count int, most limits) string {
	return joined(f, count, func(field Field) string { return field.Name + "=" + field.Value.inline(most) })
}

// String returns a line for each field, and under it an indented one for each of its entries.
func (f Fields) String() string {
	var lines []string
	for _, field := range f {
		switch value := field.Value.(type) {
		case Fields:
			lines = append(lines, field.Name+":")
			for _, inner := range value {
				lines = append(lines, "  "+inner.Name+": "+inner.Value.inline(full))
			}
		case list:
			lines = append(lines, field.Name+":")
			for _, entry := range value {
				if row, ok := entry.(Fields); ok {
					entry = word(row.pairs(len(row), full))
				}
				lines = append(lines, "  "+entry.inline(full))
			}
		default:
			lines = append(lines, field.Name+": "+value.inline(full))
		}
	}
	return strings.Join(lines, "\n")
}

// MarshalJSON returns an object that keeps the order of the fields.
func (f Fields) MarshalJSON() ([]byte, error) {
	members := make([]string, len(f))
	for i, field := range f {
		value, err := json.Marshal(field.Value)
		if err != nil {
			return nil, err
		}
		members[i] = strconv.Quote(field.Name) + ":" + string(value) // names are plain ASCII
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}
