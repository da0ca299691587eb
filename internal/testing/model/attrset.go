package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

func (r *run) setAttributes() {
	if r.addressesAny() {
		r.attributes()
	}
}

// set applies a set list to k, in order.
func (r *run) set(k key, attrs []wire.Attr) {
	for _, a := range attrs {
		if !r.require(wellFormed(a, r.objects[k].kind) && r.allows(k, a), badAttr(a.ID)) {
			continue
		}
		links := r.objects[k].links()
		exchange, isExchange := wire.ParseNameExchange(a.Value)
		switch data := r.objects[k].data; {
		case a.ID == wire.UserLength && wire.Uint(a.Value) == data.length:
		case a.ID == wire.UserLength:
			r.store(k, data.part(0, wire.Uint(a.Value)), data.moved(wire.Uint(a.Value), data.length, 0))
		case a.ID.Page == wire.NamesPage && isExchange:
			r.change(k, func(o *object) { o.exchangeNames(a.ID, exchange) })
		case len(a.Value) == 0:
			delete(r.edit(k).attrs, a.ID)
		default:
			r.change(k, func(o *object) { o.attrs[a.ID] = a.Value })
		}
		r.trimToLimit(k)
		r.touch(k, attrsModified)
		for _, id := range slices.Concat(links, r.objects[k].links()) {
			if slices.Contains(links, id) != slices.Contains(r.objects[k].links(), id) {
				r.membersChanged(k.sibling(id))
			}
		}
	}
}

// wellFormed reports whether a could be set on some object of this kind.
func wellFormed(a wire.Attr, kind wire.Kind) bool {
	id, size := a.ID, len(a.Value)
	info, known := id.Info()
	switch {
	case !id.Page.Suits(kind) || id.IsWildcard():
		return false
	case known:
		return info.Writable && (info.Size == 0 || size == info.Size || size == 0 && id != wire.UserLength)
	case id.Number == 0:
		return id.Page.IsApplication() && size <= wire.PageNameLen
	case id.Page == wire.UserCollectionsPage:
		return id.Number <= wire.MaxCollectionSlot && (size == 0 || size == 8)
	}
	return id.Page.IsApplication() || id.Page == wire.NamedValuesPage || id.Page == wire.NamesPage
}

// allows reports whether a agrees with what the device holds.
func (m *Model) allows(k key, a wire.Attr) bool {
	switch {
	case a.ID.Page == wire.UserCollectionsPage && len(a.Value) > 0:
		collection := k.sibling(wire.ID(wire.Uint(a.Value)))
		return m.is(collection, wire.Collection) && !m.objects[collection].tracking
	case a.ID == wire.UserVersioned:
		return wire.Uint(a.Value) <= 1 && (wire.Uint(a.Value) == 1) == m.objects[k].isVersioned()
	case a.ID == wire.UserKeptVersions:
		return m.objects[k].isVersioned()
	case a.ID.Page == wire.NamesPage:
		return m.allowsDefinition(k, a)
	}
	return true
}

func (m *Model) allowsDefinition(partition key, a wire.Attr) bool {
	if exchange, ok := wire.ParseNameExchange(a.Value); ok {
		return m.allowsExchange(partition, a.ID.Number, exchange)
	}
	wanted, err := wire.ParseDefinition(a.Value)
	if err != nil {
		return false
	}
	old, err := wire.ParseDefinition(m.objects[partition].attrs[a.ID])
	if err != nil {
		return true // the number is new
	}
	valueID := wire.AttrID{Page: wire.NamedValuesPage, Number: a.ID.Number}
	users := m.find(func(k key, o *object) bool { return k.parent() == partition && o.attrs[valueID] != nil })
	return old.Name == wanted.Name &&
		(old.Type == wanted.Type || old.Type == wire.Integer && wanted.Type == wire.Float || len(users) == 0)
}
