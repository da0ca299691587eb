package describe

import (
	"strings"
	"time"

	"osdtarget/osdcmd/wire"
)

// kindWords are what people type for the kinds of object.
var kindWords = map[wire.Kind]string{
	wire.Root: "root", wire.Partition: "partition", wire.Collection: "collection", wire.UserObject: "object",
}

// Kind returns the kind of object that a word stands for, or 0.
func Kind(word string) wire.Kind {
	for kind, known := range kindWords {
		if word == known {
			return kind
		}
	}
	return 0
}

// prefixOf returns what tells apart the built-ins of different kinds of object that share a name.
func prefixOf(page wire.Page) string {
	// The root comes last, since it also has two of a partition's pages.
	for _, kind := range []wire.Kind{wire.UserObject, wire.Collection, wire.Partition, wire.Root} {
		if page < wire.AnyKindPages && page.Suits(kind) {
			return kindWords[kind] + "."
		}
	}
	return ""
}

// AttrName returns a name such as "length" or "partition.name" for a built-in, and otherwise PAGE:NUMBER.
func AttrName(id wire.AttrID) string {
	info, ok := id.Info()
	if !ok {
		return strings.ReplaceAll(id.String(), "0xffffffff", "*")
	}
	return strings.TrimPrefix(prefixOf(id.Page), kindWords[wire.UserObject]+".") + info.Name
}

// FindAttr returns the built-in with this name. One without a prefix is looked for among each kind's in turn.
func FindAttr(name string, kinds ...wire.Kind) (wire.AttrInfo, bool) {
	for _, kind := range kinds {
		for _, info := range wire.KnownAttrs() {
			if name == prefixOf(info.ID.Page)+info.Name || name == info.Name && info.ID.Page.Suits(kind) {
				return info, true
			}
		}
	}
	return wire.AttrInfo{}, false
}

func attrName(id wire.AttrID) Value { return word(AttrName(id)) }

func attrValue(id wire.AttrID, value []byte) Value {
	info, _ := id.Info()
	switch {
	case len(value) == 0:
		return undefined{}
	case info.Size != 0 && len(value) != info.Size:
	case info.Form == wire.AsText && info.Writable:
		return text(value)
	case info.Form == wire.AsText:
		return text(strings.TrimRight(string(value), "\x00 "))
	case info.Form == wire.AsCount:
		return number(wire.Uint(value))
	case info.Form == wire.AsIdentifier:
		return identifier(wire.ID(wire.Uint(value)))
	case info.Form == wire.AsTime:
		return word(time.UnixMilli(int64(wire.Uint(value))).UTC().Format(time.RFC3339Nano))
	}
	return binary(value)
}

func identifier(id wire.ID) Value { return word(id.String()) }

func attrFields(attrs []wire.Attr) Fields {
	f := Fields{}
	for _, a := range attrs {
		f.add(AttrName(a.ID), attrValue(a.ID, a.Value))
	}
	return f
}

func objectFields(o wire.ObjectAttrs) Value {
	f := Fields{{"id", identifier(o.ID)}}
	for _, attr := range attrFields(o.Attrs) {
		f.addIf(attr.Name != "id", attr.Name, attr.Value)
	}
	return f
}
