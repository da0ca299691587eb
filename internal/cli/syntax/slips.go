package syntax

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

const joinHint = "give each condition as an argument of its own; all must hold, or with --any one"

var (
	joinWord    = regexp.MustCompile(`(?i)^(and|or|&&?|\|\|?)$`)
	joinedTests = regexp.MustCompile(`(?i)(\s(and|or)\s|&&|\|\|)|[,;&\s]\s*\w+\s*[!~^]?[=<>]`)
	chained     = regexp.MustCompile(`^[^<>=]+[<>]=?[^<>=]+[<>]`)
	quoted      = regexp.MustCompile(`(?s)^["'“‘].*["'”’]$`)
	// wrongOperators holds other languages' operators, each with ours.
	wrongOperators = []struct{ theirs, ours string }{
		{"<>", "!="}, {"><", "!="}, {"=!", "!="}, {"=>", ">="}, {"=<", "<="}, {"=~", "~="}, {"=^", "^="},
		{"===", "="}, {"<<", "<"}, {">>", ">"},
	}
)

// ArgumentSlip returns a hint if an argument cannot be a whole single condition, and otherwise "".
func ArgumentSlip(arg string) string {
	switch {
	case joinWord.MatchString(arg), joinedTests.MatchString(arg):
		return joinHint
	case chained.MatchString(arg):
		return "write a range as KEY=LOW..HIGH, or as two conditions"
	case strings.IndexAny(arg, "=<>") == 0, arg == "!=":
		return "a condition is one argument, so put quotes around all of it"
	case strings.Contains(arg, "!~"):
		return "no condition excludes a pattern; KEY!=VALUE excludes a value"
	}
	return ""
}

// Slip returns a hint if the condition looks like a mistake for another, and otherwise "".
func (c Condition) Slip() string {
	written := c.Operator + c.Text
	for _, operator := range wrongOperators {
		if text, ok := strings.CutPrefix(written, operator.theirs); ok {
			return fmt.Sprintf("%s is no operator; write %s", operator.theirs, c.with(operator.ours, strings.TrimSpace(text)))
		}
	}
	low, high, isRange := c.Range()
	switch {
	case c.Text != strings.TrimSpace(c.Text):
		return "the space is part of the value; without it, write " + c.with(c.Operator, strings.TrimSpace(c.Text))
	case quoted.MatchString(c.Text):
		runes := []rune(c.Text)
		return "the quotes are part of the value; without them, write " + c.with(c.Operator, string(runes[1:len(runes)-1]))
	case isRange && strings.HasPrefix(high, "."):
		return "a range has two dots, as in " + c.with(c.Operator, low+".."+strings.TrimLeft(high, "."))
	case isRange && (strings.HasSuffix(low, "/") || strings.HasPrefix(high, "/")):
		return "two dots make a range; for the text itself, write " + c.with(c.Operator+"=", c.Text)
	case isRange && c.isReversed(low, high):
		return "the range is reversed, so nothing lies in it; write " + c.with(c.Operator, high+".."+low)
	case c.Operator == "==" && strings.Contains(c.Text, ".."):
		return "== takes no range; write " + c.with("=", c.Text)
	case c.Operator == "^=" && strings.Contains(c.Text, "*"):
		return "* is a plain character in a prefix; for a pattern, write " + c.with("~=", strings.TrimSuffix(c.Text, "*")+"*")
	case c.IsEquality() && strings.ContainsAny(c.Text, "*?"):
		return "* and ? are plain characters here; to find what matches a pattern, write " + c.with("~=", c.Text)
	}
	return ""
}

// IsEquality reports whether the condition asks for one value, or for any but one.
func (c Condition) IsEquality() bool {
	_, _, isRange := c.Range()
	return !isRange && slices.Contains([]string{"=", "==", "!=", "!=="}, c.Operator)
}

func (c Condition) with(operator, text string) string { return ShellQuote(c.Key + operator + text) }

// isReversed compares the ends of a range as what they look like: numbers, times or text.
func (c Condition) isReversed(lowText, highText string) bool {
	low, lowErr := c.value(lowText) // which reads sizes such as 10MiB
	high, highErr := c.value(highText)
	if lowText == "" || highText == "" || cmp.Or(lowErr, highErr) != nil {
		return false
	}
	for _, t := range []wire.ValueType{wire.Integer, wire.Float, wire.Time} {
		from, fromErr := client.ParseValue(t, low.String())
		to, toErr := client.ParseValue(t, high.String())
		if fromErr == nil && toErr == nil {
			endsWithItsDay := t == wire.Time && strings.HasPrefix(lowText, highText)
			return from.Float() > to.Float() || from.Time().After(to.Time()) && !endsWithItsDay
		}
	}
	return lowText > highText
}
