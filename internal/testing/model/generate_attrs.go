package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

var kinds = []wire.Kind{wire.Root, wire.Partition, wire.Collection, wire.UserObject}

// attributes lets gets and sets ride on a command for this kind of object, in any format.
func (g *generator) attributes(kind wire.Kind) {
	isList := g.Action == wire.List || g.Action == wire.ListCollection
	either := func(members bool) wire.Kind {
		switch {
		case g.chance(1):
			return oneOf(g, kinds...)
		case members && g.memberKind != 0 && g.chance(70):
			return g.memberKind
		}
		return kind
	}
	sets, gets := oneOf(g, 0, 0, 0, 1, 2, 3), oneOf(g, 0, 1, 2, 4)
	switch g.Action {
	case wire.SetAttributes, wire.SetMemberAttributes, wire.Create:
		sets++
	case wire.GetAttributes, wire.GetMemberAttributes:
		gets++
	}
	g.Format = oneOf(g, wire.FormatLists, wire.FormatLists, wire.FormatLists, wire.FormatLists, wire.FormatPage, wire.FormatValue)
	if isList && g.memberKind != 0 && g.chance(90) {
		g.Format = wire.FormatLists
	}
	if g.Format != wire.FormatLists {
		sets, gets = min(sets, 1), 0
	}
	for range sets {
		a := g.setting(either(!isList))
		if g.Format == wire.FormatValue {
			a.Value = a.Value[:min(len(a.Value), 18)]
		}
		if g.Format == wire.FormatLists || a.ID.Page != 0 {
			g.Set = append(g.Set, a)
		}
	}
	for range gets {
		g.Get = append(g.Get, g.getting(either(!g.immediate() || g.chance(10))))
	}
	if g.Format == wire.FormatPage && g.chance(80) {
		g.GetPage = oneOf(g, kind.Pages()+2, kind.Pages()+3, kind.Pages()+3, wire.CurrentCommandPage, either(false).Pages()+3)
	}
	if gets > 0 || g.GetPage != 0 {
		g.InLen = g.RetrieveAfter(g.InLen+oneOf(g, 0, 0, 40), oneOf(g, g.allocation(), 64<<10))
	}
}

// storedID returns one of a few attributes that take any value.
func (g *generator) storedID(kind wire.Kind) wire.AttrID {
	pages := []wire.Page{kind.Pages() + wire.ApplicationPages, kind.Pages() + wire.ApplicationPages, kind.Pages() + wire.ProjectPages - 1, wire.AnyKindPages}
	if kind == wire.UserObject {
		pages = append(pages, wire.NamedValuesPage)
	}
	return wire.AttrID{Page: oneOf(g, pages...), Number: oneOf[uint32](g, 1, 1, 2, 0xFFFFFFFE)}
}

func (g *generator) knownAttr(kind wire.Kind, writable bool) wire.AttrInfo {
	return oneOf(g, slices.DeleteFunc(wire.KnownAttrs(), func(info wire.AttrInfo) bool {
		isUnpredictable := info.ID == wire.UserDataStamp
		return !info.ID.Page.Suits(kind) || isUnpredictable || writable && (!info.Writable || dependsOnCaller(info.ID))
	})...)
}

// dependsOnCaller reports whether setting id depends on who asks and when, which the model leaves out.
func dependsOnCaller(id wire.AttrID) bool {
	return id.Page == wire.LockerPage || id == wire.UserFileStat || needsKeys(id)
}

// needsKeys reports whether setting id means something only in a store with keys, which the model leaves out.
func needsKeys(id wire.AttrID) bool {
	info, _ := id.Info()
	return id.Page.IsPolicy() && info.Writable && id.Number != wire.UserPolicyTag.Number
}

// oddID returns an attribute that few objects have.
func (g *generator) oddID(kind wire.Kind) wire.AttrID {
	page := kind.Pages() + oneOf(g, 0, 1, 4, 6, 7, 0x7F, 0x80, wire.ApplicationPages, wire.ProjectPages, wire.ProjectPages+1)
	return wire.AttrID{Page: page, Number: oneOf(g, 0, 0, 1, 0x77, wire.MaxCollectionSlot+1, wire.AllNumbers)}
}

func (g *generator) getting(kind wire.Kind) wire.AttrID {
	id := oneOf(g, g.storedID(kind), g.knownAttr(kind, false).ID, g.knownAttr(kind, false).ID)
	switch g.rng.IntN(14) {
	case 0:
		return wire.AttrID{Page: wire.AllPages, Number: oneOf(g, wire.AllNumbers, wire.AllNumbers, 0, 1)}
	case 1, 2:
		id.Number = wire.AllNumbers
	case 3:
		return wire.AttrID{Page: kind.Pages(), Number: oneOf(g, uint32(id.Page), wire.AllNumbers)}
	case 4:
		return g.oddID(kind)
	}
	return id
}

// shortValue returns one of few values, so that they are often equal or a prefix of each other.
func (g *generator) shortValue() []byte {
	b := make([]byte, g.rng.IntN(4))
	for i := range b {
		b[i] = oneOf[byte](g, 0, 'a', 0x80, 0xFF)
	}
	return b
}

func (g *generator) setting(kind wire.Kind) wire.Attr {
	switch {
	case g.chance(4):
		id := oneOf(g, g.knownAttr(kind, false).ID, g.oddID(kind))
		if dependsOnCaller(id) {
			id = g.oddID(kind)
		}
		return wire.Attr{ID: id, Value: g.bytes(oneOf(g, 0, 3, 8, 8, 41))}
	case kind == wire.UserObject && g.chance(35):
		return g.link()
	case kind == wire.Partition && g.chance(25):
		return g.definition()
	case g.chance(30):
		info := g.knownAttr(kind, true)
		return wire.Attr{ID: info.ID, Value: g.knownValue(info)}
	case g.chance(6):
		return wire.Attr{ID: wire.AttrID{Page: g.storedID(kind).Page}, Value: g.bytes(oneOf(g, 0, 12, wire.PageNameLen))}
	case g.chance(15):
		return wire.Attr{ID: g.storedID(kind), Value: g.bytes(g.rng.IntN(600))}
	}
	return wire.Attr{ID: g.storedID(kind), Value: g.shortValue()}
}

func (g *generator) link() wire.Attr {
	a := wire.Attr{ID: wire.AttrID{Page: wire.UserCollectionsPage, Number: oneOf[uint32](g, 1, 2, wire.MaxCollectionSlot)}}
	if id := g.collection(func(o *object) bool { return !o.tracking }); id != 0 && g.chance(90) {
		a.Value = wire.UintValue(uint64(id), 8)
	}
	return a
}

func (g *generator) definition() wire.Attr {
	n := g.rng.IntN(2)
	if partition := (key{partition: g.Partition}); g.objects[partition] != nil && g.chance(30) {
		exchange := wire.NameExchange{Other: uint32(1 + g.rng.IntN(2))}
		exchange.Sum, _ = g.columnSum(partition, uint32(1+n))
		exchange.OtherSum, _ = g.columnSum(partition, oneOf(g, exchange.Other, exchange.Other, 1))
		return wire.Attr{ID: wire.AttrID{Page: wire.NamesPage, Number: uint32(1 + n)}, Value: exchange.Value()}
	}
	names := []string{"temperature", "pressure"}
	d := wire.Definition{Name: oneOf(g, names[n], names[n], names[n], names[1-n]), Type: oneOf(g, wire.Integer, wire.Float, wire.String)}
	return wire.Attr{ID: wire.AttrID{Page: wire.NamesPage, Number: uint32(1 + n)}, Value: d.Value()}
}

// knownValue returns a value for one of the device's attributes. Quotas lie close to what is in use.
func (g *generator) knownValue(info wire.AttrInfo) []byte {
	var n uint64
	switch {
	case info.ID == wire.UserLength:
		n = g.offset(g.target())
	case g.chance(25):
		return nil
	case info.Size == 0:
		return g.shortValue()
	case !isQuota(info.ID):
		n = g.rng.Uint64N(3)
	case g.chance(20):
		n = oneOf[uint64](g, 1<<63, 1<<64-1)
	case info.ID.Number == wire.PartitionMaxUsed.Number:
		n = g.used(g.target()) + g.rng.Uint64N(3000) - min(g.used(g.target()), 100)
	case info.ID.Number == wire.PartitionMaxLinks.Number:
		n = g.rng.Uint64N(3)
	case info.ID.Number == wire.PartitionMaxLength.Number:
		n = g.rng.Uint64N(6000)
	default:
		n = uint64(len(g.members(g.target()))) + g.rng.Uint64N(10)
	}
	return wire.UintValue(n, info.Size)
}
