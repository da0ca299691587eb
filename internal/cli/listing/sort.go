package listing

import (
	"iter"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// IsSorted reports whether --sort was given.
func (o Options) IsSorted() bool { return o.sort != "" }

func (o Options) order() client.Order {
	key, descending := strings.CutPrefix(o.sort, "-")
	return client.Order{Key: key, Descending: descending, Limit: int(o.Limit)}
}

// WithSortKey returns the keys to ask the device for, in order to show these columns.
func (o Options) WithSortKey(columns []string) []string {
	if !o.IsSorted() {
		return columns
	}
	return append(slices.Clip(columns), o.order().Key)
}

// sorted puts entries in the order that --sort asks for, with a note if that sorts numbers as text.
func sorted(s *session.Session, entries iter.Seq2[client.Entry, error], o Options) iter.Seq2[client.Entry, error] {
	if !o.IsSorted() || o.count {
		return entries
	}
	order := o.order()
	if _, isBuiltIn := attrkey.BuiltIn(wire.UserObject, order.Key); isBuiltIn {
		return order.Sort(entries)
	}
	return order.Sort(func(yield func(client.Entry, error) bool) {
		numbers := 0
		for entry, err := range entries {
			if v := entry.Attrs[order.Key]; v.Type() == wire.String && syntax.IsQuantity(v.String()) {
				numbers++
			}
			if !yield(entry, err) {
				return
			}
		}
		if numbers > 1 {
			s.Note("%s", output.Escape(syntax.NumbersAsText(order.Key)))
		}
	})
}
