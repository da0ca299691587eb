package sheet

import (
	"regexp"
	"strings"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

var notInWords = regexp.MustCompile(`[^\pL\pM\pN_]+`)

// Attribute returns the attribute that a heading stands for, and its type if it ends in one, as zip:string does.
// A heading that cannot be a name has its words joined, so "Temperature (K)" gives Temperature_K.
// The name is empty if that leaves nothing.
func Attribute(heading string) (name string, typ wire.ValueType) {
	if key, typ, err := attrkey.CutType(heading); err == nil && typ != 0 && attrkey.IsName(key) {
		return key, typ
	}
	if attrkey.IsName(heading) {
		return heading, 0
	}
	return strings.Trim(notInWords.ReplaceAllString(strings.ReplaceAll(heading, "%", " percent "), "_"), "_"), 0
}

// Means reports whether a word on the command line is a heading or its attribute, in any letter case.
func Means(word, heading string) bool {
	name, _ := Attribute(heading)
	return word != "" && (strings.EqualFold(word, heading) || strings.EqualFold(word, name))
}
