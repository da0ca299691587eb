package syntax

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"osdtarget/client"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

var (
	ConditionPattern = regexp.MustCompile(`(?s)^([^=<>^!]+)(?:(!==|[=<>^!]=|[=<>])(.*))?$`)
	comparisons      = map[string]func(string, client.Value) client.Condition{
		"=": client.Equal, "==": client.Equal, "!=": client.NotEqual, "!==": client.NotEqual, "^=": client.HasPrefix,
		"<": client.Below, "<=": client.AtMost, ">": client.Above, ">=": client.AtLeast,
	}
)

// Condition is a CONDITION argument in its parts.
type Condition struct {
	TypedKey
	// Operator is "" for KEY, and "!" for !KEY.
	Operator string
	// Text is what follows the operator.
	Text string
}

// ParseCondition splits an argument. A name may end in "~", so a~=x is a glob on a only if a~ is none of the names.
func ParseCondition(arg string, names map[string]wire.ValueType) (c Condition, err error) {
	rest, lacks := strings.CutPrefix(arg, "!")
	match := ConditionPattern.FindStringSubmatch(rest)
	switch {
	case match == nil:
		return c, usage.Errorf("%q is not a condition such as 'temperature>350'", arg)
	case lacks && match[2] != "":
		return c, usage.Errorf("%q is not a condition: !KEY has no value, and KEY!=VALUE has another value", arg)
	}
	left := match[1]
	c.Operator, c.Text = match[2], match[3]
	if lacks {
		c.Operator = "!"
	}
	_, isName := names[strings.TrimSpace(left)]
	if key, hasTilde := strings.CutSuffix(left, "~"); hasTilde && c.Operator == "=" && !isName {
		left, c.Operator = key, "~="
	}
	if strings.HasSuffix(left, " ") { // spaces around the operator, as in 'a > 1'
		c.Text = strings.TrimPrefix(c.Text, " ")
	}
	c.TypedKey, err = ParseKey(wire.UserObject, left)
	return c, err
}

// Range returns the ends of LOW..HIGH, either of which may be empty.
func (c Condition) Range() (low, high string, isRange bool) {
	low, high, isRange = strings.Cut(c.Text, "..")
	return low, high, isRange && (c.Operator == "=" || c.Operator == "!=" && c.Text != "..")
}

// Test returns the condition as the client takes it.
func (c Condition) Test() (client.Condition, error) {
	_, _, isRange := c.Range()
	switch {
	case isRange:
		return c.rangeTest()
	case c.Operator == "":
		return client.Has(c.Key), nil
	case c.Operator == "!":
		return client.Lacks(c.Key), nil
	case c.Operator == "~=":
		return client.Glob(c.Key, c.Text), nil
	}
	return c.compare(c.Operator, c.Text)
}

func (c Condition) rangeTest() (client.Condition, error) {
	toHigh, fromLow, between := "<=", ">=", client.Between
	if c.Operator == "!=" {
		toHigh, fromLow, between = ">", "<", client.NotBetween
	}
	lowText, highText, _ := c.Range()
	switch {
	case lowText == "" && highText == "":
		return client.Has(c.Key), nil
	case lowText == "":
		return c.compare(toHigh, highText)
	case highText == "":
		return c.compare(fromLow, lowText)
	}
	low, lowErr := c.operand(lowText)
	high, highErr := c.operand(highText)
	return between(c.Key, low, high), errors.Join(lowErr, highErr)
}

func (c Condition) compare(operator, text string) (client.Condition, error) {
	v, err := c.operand(text)
	return comparisons[operator](c.Key, v), err
}

// operand leaves a bare date a literal even after KEY:time, because only a literal covers its day.
func (c Condition) operand(text string) (client.Value, error) {
	if _, err := time.Parse(time.DateOnly, text); err == nil && c.Forced == wire.Time {
		return client.Literal(text), nil
	}
	return c.value(text)
}
