package client

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"
)

// Order sorts objects by one attribute: numbers and times by value, strings and bytes
// in byte order. Objects without a value come last either way, and ties are in ID order.
type Order struct {
	Key        string
	Descending bool
	// Limit, if above 0, keeps only the first so many, and no more than twice as
	// many entries are ever in memory. Without it all of them are.
	Limit int
}

// QuerySorted is [Partition.Query] in another order. Its entries have the order's key as well as these keys.
func (p *Partition) QuerySorted(ctx context.Context, query Query, order Order, keys ...string) iter.Seq2[Entry, error] {
	keys = append(slices.Clip(keys), order.Key)
	if len(query.Where) == 0 && query.In == 0 {
		return order.Sort(p.Objects(ctx, keys...)) // a listing has no limit on its length
	}
	return order.Sort(p.Query(ctx, query, keys...))
}

// Sort reads a listing to its end and yields it in order. The listing must have been asked for o.Key.
func (o Order) Sort(listing iter.Seq2[Entry, error]) iter.Seq2[Entry, error] {
	return entries(func(emit func(Entry) bool) error {
		if strings.HasSuffix(o.Key, AllAttrs) {
			return fail(ErrUnknownAttr, "an order is by one attribute, not by %.80q", o.Key)
		}
		var kept []rankedEntry
		for entry, err := range listing {
			if err != nil {
				return err
			}
			kept = append(kept, o.rank(entry))
			if o.Limit > 0 && len(kept)/2 >= o.Limit {
				kept = o.first(kept)
			}
		}
		for _, ranked := range o.first(kept) {
			if !emit(ranked.entry) {
				break
			}
		}
		return nil
	})
}

// rankedEntry is an entry with bytes that compare as its value does, or none if it has no value.
type rankedEntry struct {
	entry Entry
	rank  []byte
}

func (o Order) rank(entry Entry) rankedEntry {
	if value := entry.Attrs[o.Key]; !value.IsZero() {
		return rankedEntry{entry: entry, rank: encodeNamed(value)}
	}
	return rankedEntry{entry: entry}
}

// first sorts in place, and drops what is past the limit.
func (o Order) first(all []rankedEntry) []rankedEntry {
	slices.SortFunc(all, o.compare)
	if o.Limit > 0 && len(all) > o.Limit {
		return all[:o.Limit]
	}
	return all
}

func (o Order) compare(a, b rankedEntry) int {
	byValue := bytes.Compare(a.rank, b.rank)
	lacksValue := a.rank == nil || b.rank == nil // no bytes compare lowest, but belong last
	if o.Descending || lacksValue {
		byValue = -byValue
	}
	return cmp.Or(byValue, cmp.Compare(a.entry.ID, b.entry.ID))
}
