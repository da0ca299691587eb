package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

// findByName finds the highest ID with the name. What it creates gets the set list first, and then its name.
func (r *run) findByName() {
	kind, name, inMap, _ := r.Find()
	container, nameAttr := wire.Partition, wire.AttrID{Page: kind.Pages() + 1, Number: wire.UserName.Number}
	if kind == wire.Partition {
		container = wire.Root
	}
	if !r.require((kind == wire.Partition) == (r.Partition == 0), badField(wire.FieldPartition)) || !r.addresses(container) {
		return
	}
	holders := slices.DeleteFunc(r.membersOfKind(r.target, kind), func(k key) bool {
		return string(r.objects[k].attrs[nameAttr]) != name || string(r.objects[k].attrs[wire.CollectionMap]) != inMap
	})
	created := uint64(0)
	switch {
	case len(holders) > 0:
		r.target = holders[len(holders)-1]
		r.retrieve(r.Get)
	case r.Options&wire.CreateIfMissing == 0:
		r.data = joined(number(0, 8), number(0, 8))
		return
	default:
		r.Set = append(slices.Clone(r.Set), wire.Attr{ID: nameAttr, Value: []byte(name)})
		if created = 1 << 56; kind == wire.Collection {
			r.Set = append(r.Set, wire.Attr{ID: wire.CollectionMap, Value: []byte(inMap)})
		}
		r.Length, r.Action = 0, creators[kind]
		rules[r.Action].apply(r)
	}
	id := r.target.id
	if kind == wire.Partition {
		id = r.target.partition
	}
	r.data = joined(number(uint64(id), 8), number(created, 8))
}

var creators = map[wire.Kind]wire.Action{
	wire.Partition: wire.CreatePartition, wire.Collection: wire.CreateCollection, wire.UserObject: wire.Create,
}

func (g *generator) findByName() wire.Kind {
	kind, inMap := oneOf(g, wire.Partition, wire.Collection, wire.UserObject, wire.UserObject), ""
	if kind != wire.Partition {
		g.Partition = g.existing(wire.Partition).partition
	}
	if kind == wire.Collection {
		inMap = oneOf(g, "", "map")
	}
	g.SetFind(kind, oneOf(g, "a", "b"), inMap)
	g.Options, g.InLen = oneOf(g, 0, wire.CreateIfMissing, wire.CreateIfMissing), wire.FoundLen
	return kind
}

// The row is added here because the rule refers to the table.
// Its rule is added here because it looks up others, which the table's own value may not.
func init() { rules[wire.FindByName] = rule{(*run).findByName, (*generator).findByName, 10} }
