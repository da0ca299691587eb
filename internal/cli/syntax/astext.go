package syntax

import (
	"fmt"
	"regexp"
)

var (
	decimalNumber = regexp.MustCompile(`^\s*[-+−]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?\s*$`)
	zeroPadded    = regexp.MustCompile(`^0\d+$`)
)

// IsNumber reports whether text is a number in decimal digits.
func IsNumber(text string) bool { return decimalNumber.MatchString(text) }

// IsQuantity reports whether a person would read text as a number, and not as a code such as 007.
func IsQuantity(text string) bool {
	return IsNumber(text) && !zeroPadded.MatchString(text)
}

// NumbersAsText is the note for numbers that meet an attribute whose type is string.
func NumbersAsText(key string) string {
	return fmt.Sprintf("%s holds strings, so numbers compare as text: 1000 is below 90, and 90.0 is not 90. "+
		"To compare them as numbers, run: osdtarget attr retype %s float", key, ShellQuote(key))
}
