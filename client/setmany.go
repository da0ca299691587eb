package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

// columnsPerPass is how many attributes SetMany sets on all objects before it turns to the next ones. The device
// indexes each attribute by value, and with few at a time it rewrites far fewer pages for each checkpoint.
const columnsPerPass = 2

// SetMany sets each entry's attributes on the object with its ID, with few commands. It returns the IDs that no object has.
//
// It sets no value unless all suit their attributes, but is not atomic: after a later error an
// object may have only some of its new values. They survive a power cut after a Flush.
func (p *Partition) SetMany(ctx context.Context, entries []Entry) (missing []ID, err error) {
	entries = slices.Clone(entries)
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.ID, b.ID) })
	schema := p.schema(wire.UserObject)
	var ops []wire.BatchOp
	for keys := range slices.Chunk(keysOf(entries), columnsPerPass) {
		pass, err := schema.setColumns(ctx, entries, keys)
		if err != nil {
			return nil, err
		}
		ops = append(ops, pass...)
	}
	guard := schema.guard()
	for len(ops) > 0 {
		some := leading(ops, p.client.batchLimit(guard))
		results, err := p.change(ctx, some, guard)
		if err != nil {
			return nil, err
		}
		for i, result := range results {
			if result.Status == wire.BatchSkipped {
				missing = append(missing, some[i].Object)
			}
		}
		ops = ops[len(some):]
	}
	slices.Sort(missing)
	return slices.Compact(missing), nil
}

func keysOf(entries []Entry) []string {
	keys := map[string]bool{}
	for _, entry := range entries {
		for key := range entry.Attrs {
			keys[key] = true
		}
	}
	return slices.Sorted(maps.Keys(keys))
}

// setColumns returns the operations that give each entry its values for these keys.
func (s *schema) setColumns(ctx context.Context, entries []Entry, keys []string) (ops []wire.BatchOp, err error) {
	columns := make([]columnEncoder, len(keys))
	for _, entry := range entries {
		op := wire.BatchOp{Code: wire.BatchFind, Condition: wire.OrSkip, Object: entry.ID}
		for i, key := range keys {
			if v, has := entry.Attrs[key]; has {
				attr, err := columns[i].encode(ctx, s, key, v)
				if err != nil {
					return nil, fmt.Errorf("object %v: %w", entry.ID, err)
				}
				op.Set = append(op.Set, attr)
			}
		}
		if len(op.Set) > 0 {
			ops = append(ops, op)
		}
	}
	return ops, nil
}

// columnEncoder encodes many values of one key, and resolves that again only for a value of another type.
type columnEncoder struct {
	field     field
	valueType wire.ValueType
}

func (c *columnEncoder) encode(ctx context.Context, s *schema, key string, v Value) (wire.Attr, error) {
	if v.IsZero() || v.literal || v.typ != c.valueType {
		list, err := s.encode(ctx, Attrs{key: v})
		if err != nil {
			return wire.Attr{}, err
		}
		c.field, err = s.field(ctx, key)
		c.valueType = v.typ
		if v.literal {
			c.valueType = 0
		}
		return list[0], err
	}
	return c.field.assign(v)
}
