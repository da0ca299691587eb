// Package literal judges values as people type them, before they have a type:
// which digits are a label and not a quantity, and which words stand for no value.
package literal

import (
	"regexp"
	"strconv"
	"strings"
)

// minPhoneDigits is the length of the shortest international telephone numbers.
const minPhoneDigits = 7

var (
	wholeNumber = regexp.MustCompile(`^([-+]?)(\d+)$`)
	looseNumber = regexp.MustCompile(`^[-+−–]?(\d[\d.,' \x{a0}\x{202f}]*|[.,]\d+)([eE][-+−]?\d+)?$`)
)

// IsIdentifier reports whether text is digits that can only be a label, and that a number
// would spoil: 007, a telephone number such as +4915112345678, or more than an integer holds.
func IsIdentifier(text string) bool {
	match := wholeNumber.FindStringSubmatch(text)
	if match == nil {
		return false
	}
	sign, digits := match[1], match[2]
	n, err := strconv.ParseUint(digits, 10, 64)
	isTooLong := err != nil || sign == "-" && n > 1<<63
	isPadded := sign != "-" && len(digits) > 1 && digits[0] == '0'
	isPhone := sign == "+" && len(digits) >= minPhoneDigits
	return isTooLong || isPadded || isPhone
}

// IsMissing reports whether text is blank, or a word that stands for no value among numbers or times.
func IsMissing(text string) bool {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-":
		return true
	}
	return false
}

// ResemblesNumber reports whether a person would take text for a number, even if
// it has spaces around it, a decimal comma, grouped digits or a typographic minus.
func ResemblesNumber(text string) bool {
	return looseNumber.MatchString(strings.TrimSpace(text))
}
