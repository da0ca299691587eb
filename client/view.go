package client

import (
	"context"

	"osdtarget/osdcmd/wire"
)

// view is the keys that a caller asked for: their get list, and how to read the reply.
type view struct {
	schema   *schema
	ids      []wire.AttrID
	fields   map[wire.AttrID][]field
	wildcard bool
}

func (s *schema) view(ctx context.Context, keys []string) (*view, error) {
	v := &view{schema: s, fields: map[wire.AttrID][]field{}}
	for _, key := range keys {
		f, err := s.field(ctx, key)
		if err != nil {
			return nil, err
		}
		if v.fields[f.id] == nil {
			v.ids = append(v.ids, f.id)
		}
		v.fields[f.id] = append(v.fields[f.id], f)
		v.wildcard = v.wildcard || f.id.IsWildcard()
	}
	if v.wildcard {
		return v, s.load(ctx)
	}
	return v, nil
}

func (v *view) decode(values []wire.Attr) Attrs {
	attrs := make(Attrs, len(values))
	for _, a := range values {
		if len(a.Value) == 0 {
			continue
		}
		for _, f := range v.fields[a.ID] {
			attrs[f.key] = f.decode(a.Value)
		}
		if v.wildcard && !v.isBookkeeping(a.ID) {
			f := v.schema.fieldAt(a.ID)
			attrs[f.key] = f.decode(a.Value)
		}
	}
	return attrs
}

// isBookkeeping is true of what describes pages or the command, rather than the object.
func (v *view) isBookkeeping(id wire.AttrID) bool {
	if v.fields[wire.AttrID{Page: id.Page, Number: wire.AllNumbers}] != nil {
		return false // the caller asked for this very page
	}
	if id.Page == wire.NamedValuesPage && isSpareName(v.schema.byNumber[id.Number].Name) {
		return true
	}
	return id.Number == 0 && !id.Page.IsApplication() ||
		id.Page == v.schema.kind.Pages() || id.Page == wire.NamesPage || id.Page == wire.CurrentCommandPage
}
