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
		k, operator, text, err := splitCondition(arg)
		if err != nil {
			return nil, nil, err
		}
		condition, err := k.condition(operator, text)
		if err != nil {
			return nil, nil, err
		}
		conditions, keys = append(conditions, condition), append(keys, k.Key)
	}
	return conditions, keys, nil
}

// NamePrefixes returns the PREFIX of each argument that is name^=PREFIX.
func NamePrefixes(args []string) (prefixes []string) {
	for _, arg := range args {
		if k, operator, text, _ := splitCondition(arg); k.Key == "name" && operator == "^=" {
			prefixes = append(prefixes, text)
		}
	}
	return prefixes
}

func splitCondition(arg string) (k TypedKey, operator, text string, err error) {
	match := ConditionPattern.FindStringSubmatch(arg)
	if match == nil {
		return k, "", "", usage.Errorf("%q is not a condition such as 'temperature>350'", arg)
	}
	text = match[3]
	if strings.HasSuffix(match[1], " ") { // spaces around the operator, as in 'a > 1'
		text = strings.TrimPrefix(text, " ")
	}
	k, err = ParseKey(wire.UserObject, match[1])
	return k, match[2], text, err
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
