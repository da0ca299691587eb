// Package nameform knows the Unicode normal forms of a name. "é" is one code
// point in NFC, which keyboards give, and two in NFD, which files from a Mac
// often have. The two look the same and are different names to the device.
package nameform

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxParts is how many parts of a name change their form independently.
// A part is as given, in NFC or in NFD, so a name has at most 243 forms.
const maxParts = 5

// Key returns the same string for all forms of a name.
func Key(name string) string { return norm.NFC.String(name) }

// Varies reports whether a name has other forms. An ASCII name has none.
func Varies(name string) bool {
	isASCII := !strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII })
	return !isASCII && len(wholeForms(name)) > 1
}

// Others returns the other forms of a name, in which each element between
// slashes is as given, in NFC or in NFD. Of the elements that vary, the
// fifth and all after it change together.
func Others(name string) []string {
	if !Varies(name) {
		return nil
	}
	forms := []string{""}
	for _, part := range split(name) {
		var longer []string
		for _, ending := range wholeForms(part) {
			for _, start := range forms {
				longer = append(longer, start+ending)
			}
		}
		forms = longer
	}
	return forms[1:] // the first has every part as given
}

// split cuts a name after each element that varies, into at most maxParts.
func split(name string) (parts []string) {
	start, end := 0, 0
	for element := range strings.SplitAfterSeq(name, "/") {
		end += len(element)
		if Varies(element) && len(parts) < maxParts-1 {
			parts, start = append(parts, name[start:end]), end
		}
	}
	return append(parts, name[start:])
}

// wholeForms returns text, and then its normal forms that differ from it.
func wholeForms(text string) []string {
	forms := []string{text}
	for _, form := range []string{norm.NFC.String(text), norm.NFD.String(text)} {
		if !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
	}
	return forms
}
