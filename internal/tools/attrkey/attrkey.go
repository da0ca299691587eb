// Package attrkey reads the keys by which people name attributes.
//
// Two sorts mean the same on every device: a raw PAGE:NUMBER, and the name of a
// built-in, which depends only on the kind of object. Any other key is a name
// that a partition defines, and only its device knows it. On the command line a
// key may end in a type, as in zip:string.
package attrkey

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"osdtarget/osdcmd/wire"
)

// All stands for every page, every number or, alone, every attribute.
const All = "*"

// Uint reads a number in decimal, or in hex after 0x. It is never octal: people write 010 for ten.
func Uint(text string) (uint64, error) {
	if digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x"); isHex {
		return strconv.ParseUint(digits, 16, 64)
	}
	return strconv.ParseUint(text, 10, 64)
}

// Raw reads PAGE:NUMBER, of which either part or the whole may be [All].
func Raw(key string) (wire.AttrID, bool) {
	if key == All {
		return wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers}, true
	}
	pageText, numberText, hasColon := strings.Cut(key, ":")
	if !hasColon {
		return wire.AttrID{}, false
	}
	page, pageOK := rawPart(pageText)
	number, numberOK := rawPart(numberText)
	return wire.AttrID{Page: wire.Page(page), Number: number}, pageOK && numberOK
}

func rawPart(text string) (uint32, bool) {
	if text == All {
		return wire.AllNumbers, true
	}
	n, err := Uint(strings.TrimPrefix(text, "+"))
	return uint32(n), err == nil && n <= math.MaxUint32
}

// IsName reports whether a partition can define this name. That leaves out
// what would be taken for a raw key, a list or an operator.
func IsName(name string) bool {
	return name != "" && len(name) <= wire.MaxNameLen && utf8.ValidString(name) &&
		!strings.ContainsFunc(name, func(r rune) bool {
			return !unicode.IsPrint(r) || strings.ContainsRune(" :*,=<>!^", r)
		})
}

// CutType takes the type off the end of a key. Without one, the type is 0.
func CutType(text string) (key string, valueType wire.ValueType, err error) {
	colon := strings.LastIndex(text, ":")
	if colon < 0 {
		return text, 0, nil
	}
	suffix := text[colon+1:]
	if suffix == "int" {
		return text[:colon], wire.Integer, nil
	}
	for t := wire.Integer; t <= wire.Bytes; t++ {
		if suffix == t.String() {
			return text[:colon], t, nil
		}
	}
	if _, err := Uint(suffix); err != nil {
		return text, 0, fmt.Errorf("%q is not a type; the types are integer, float, string, time and bytes", suffix)
	}
	return text, 0, nil
}

// Belongs reports whether an object of this kind can have the attribute. Those of the current command belong to none.
func Belongs(id wire.AttrID, kind wire.Kind) bool {
	return id.Page.Suits(kind) && id.Page != wire.CurrentCommandPage
}

var byName = func() map[string][]wire.AttrInfo {
	all := map[string][]wire.AttrInfo{}
	for _, info := range wire.KnownAttrs() {
		all[info.Name] = append(all[info.Name], info)
	}
	return all
}()

// BuiltIn describes the attribute that the device defines under this name for this kind of object.
func BuiltIn(kind wire.Kind, name string) (wire.AttrInfo, bool) {
	for _, info := range byName[name] {
		if Belongs(info.ID, kind) {
			return info, true
		}
	}
	return wire.AttrInfo{}, false
}
