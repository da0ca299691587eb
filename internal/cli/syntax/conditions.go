package syntax

import (
	"errors"
	"regexp"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

var (
	ConditionPattern = regexp.MustCompile(`(?s)^([^=<>^!]+)(?:([=<>^!]=|[=<>])(.*))?$`)
	comparisons      = map[string]func(string, client.Value) client.Condition{
		"=": client.Equal, "==": client.Equal, "^=": client.HasPrefix,
		"<": client.Below, "<=": client.AtMost, ">": client.Above, ">=": client.AtLeast,
	}
)

// Conditions reads CONDITION arguments, and also returns the keys that they test.
func Conditions(args []string) (conditions []client.Condition, keys []string, err error) {
	for _, arg := range args {
		match := ConditionPattern.FindStringSubmatch(arg)
		if match == nil {
			return nil, nil, usage.Errorf("%q is not a condition such as 'temperature>350'", arg)
		}
		k, err := ParseKey(wire.UserObject, match[1])
		if err != nil {
			return nil, nil, err
		}
		text := match[3]
		if strings.HasSuffix(match[1], " ") { // spaces around the operator, as in 'a > 1'
			text = strings.TrimPrefix(text, " ")
		}
		condition, err := k.condition(match[2], text)
		if err != nil {
			return nil, nil, err
		}
		conditions, keys = append(conditions, condition), append(keys, k.Key)
	}
	return conditions, keys, nil
}

func (k TypedKey) condition(operator, text string) (client.Condition, error) {
	lowText, highText, isRange := strings.Cut(text, "..")
	isRange = isRange && operator == "="
	switch {
	case operator == "!=":
		return client.Condition{}, usage.Errorf("the device has no !=; use --any with %s and %s",
			ShellQuote(k.Key+"<"+text), ShellQuote(k.Key+">"+text))
	case operator == "", isRange && text == "..":
		return client.Has(k.Key), nil
	case isRange && lowText == "":
		operator, text = "<=", highText
	case isRange && highText == "":
		operator, text = ">=", lowText
	case isRange:
		low, lowErr := k.value(lowText)
		high, highErr := k.value(highText)
		return client.Between(k.Key, low, high), errors.Join(lowErr, highErr)
	}
	v, err := k.value(text)
	return comparisons[operator](k.Key, v), err
}
