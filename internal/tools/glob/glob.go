// Package glob reads the patterns of conditions, for the client that sends them and the device that applies them.
//
// In a pattern * is any text, slashes included, ? is any one character, [a-c] is one of a set,
// [!a-c] or [^a-c] is one outside it, and a backslash makes the next character plain.
package glob

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// Special holds the characters that do not stand for themselves.
const Special = `*?[\`

// Prefix returns text that every match of the pattern starts with.
func Prefix(pattern string) string {
	if i := strings.IndexAny(pattern, Special); i >= 0 {
		return pattern[:i]
	}
	return pattern
}

// Compile returns an expression that matches whole values, in time linear in their length.
func Compile(pattern string) (*regexp.Regexp, error) {
	if !utf8.ValidString(pattern) {
		return nil, errors.New("it is not UTF-8")
	}
	var expression strings.Builder
	for rest := []rune(pattern); len(rest) > 0; {
		var part string
		var err error
		switch rest[0] {
		case '*':
			part, rest = ".*", rest[1:]
		case '?':
			part, rest = ".", rest[1:]
		case '[':
			part, rest, err = cutSet(rest[1:])
		default:
			var char rune
			char, rest, err = cutCharacter(rest)
			part = plain(char)
		}
		if err != nil {
			return nil, err
		}
		expression.WriteString(part)
	}
	return regexp.Compile(`(?s)\A` + expression.String() + `\z`)
}

func plain(char rune) string { return fmt.Sprintf(`\x{%x}`, char) }

func cutCharacter(pattern []rune) (char rune, rest []rune, err error) {
	switch {
	case pattern[0] != '\\':
		return pattern[0], pattern[1:], nil
	case len(pattern) == 1:
		return 0, nil, errors.New(`it ends with a backslash; write \\ for a plain one`)
	}
	return pattern[1], pattern[2:], nil
}

// cutSet translates what follows a [. As in the shell, a ] that comes first is a member.
func cutSet(pattern []rune) (set string, rest []rune, err error) {
	set, rest = "[", pattern
	if len(rest) > 0 && (rest[0] == '!' || rest[0] == '^') {
		set, rest = "[^", rest[1:]
	}
	for first := true; len(rest) > 0; first = false {
		if rest[0] == ']' && !first {
			return set + "]", rest[1:], nil
		}
		var low, high rune
		if low, rest, err = cutCharacter(rest); err != nil {
			return "", nil, err
		}
		high = low
		if isRange := len(rest) > 1 && rest[0] == '-' && rest[1] != ']'; isRange {
			if high, rest, err = cutCharacter(rest[1:]); err != nil {
				return "", nil, err
			}
		}
		if high < low {
			return "", nil, fmt.Errorf("the range from %q to %q is reversed", low, high)
		}
		set += plain(low) + "-" + plain(high)
	}
	return "", nil, errors.New(`a [ has no ]; write \[ for a plain one`)
}
