package main

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

const (
	assignmentHelp = `A value is an integer, a float or a time (2026-03-01, 2026-03-01T14:30:00Z) if it
looks like one, and otherwise a string. A name keeps its type while it is in use.
To choose the type, write KEY:TYPE=VALUE with integer, float, string, time or
bytes (in hex), as in zip:string=01234. A raw KEY is PAGE:NUMBER, with bytes.`

	conditionHelp = `A CONDITION is one of these, in quotes to keep the shell away from < and >:
  KEY=VALUE        KEY<VALUE   KEY<=VALUE   KEY>VALUE   KEY>=VALUE
  KEY=LOW..HIGH    both ends included; either may be left out
  KEY==VALUE       equal, even if VALUE has ".." in it
  KEY^=PREFIX      a string or bytes that start with PREFIX
  KEY              has any value
A KEY is a name of yours, a built-in such as name, length or modified
('osdtarget attr names' lists both), or a raw PAGE:NUMBER.`

	unlimited = "unlimited"
)

var sizeSyntax = regexp.MustCompile(`(?i)^(\d+(?:\.\d+)?) ?(?:([KMGTPE])(iB|B|i)?|B)?$`)

// parseSize reads a number of bytes. As for dd, 10M and 10MiB are powers of 1024, and 10MB of 1000.
func parseSize(text string) (int64, error) {
	if n, err := parseUint(text); err == nil && n <= math.MaxInt64 {
		return int64(n), nil
	}
	if match := sizeSyntax.FindStringSubmatch(text); match != nil {
		size, _ := new(big.Rat).SetString(match[1])
		base := big.NewRat(1024, 1)
		if strings.EqualFold(match[3], "B") {
			base = big.NewRat(1000, 1)
		}
		for range strings.Index(" KMGTPE", strings.ToUpper(match[2])) {
			size.Mul(size, base)
		}
		if whole := new(big.Int).Quo(size.Num(), size.Denom()); whole.IsInt64() && (size.IsInt() || match[2] != "") {
			return whole.Int64(), nil
		}
	}
	return 0, usagef("%q is not a size such as 4096, 10M or 1.5GiB", text)
}

// builtIn describes a key that the device defines for this kind of thing.
func builtIn(kind wire.Kind, key string) (wire.AttrInfo, bool) {
	info, ok := builtIns[builtInKey{kind, key}]
	return info, ok
}

type builtInKey struct {
	kind wire.Kind
	name string
}

var builtIns = func() map[builtInKey]wire.AttrInfo {
	all := map[builtInKey]wire.AttrInfo{}
	for _, info := range wire.KnownAttrs() {
		for _, kind := range []wire.Kind{wire.Root, wire.Partition, wire.Collection, wire.UserObject} {
			if info.ID.Page.Suits(kind) && info.ID.Page != wire.CurrentCommandPage {
				all[builtInKey{kind, info.Name}] = info
			}
		}
	}
	return all
}()

// noLimit returns the value that lifts a quota, if the attribute is one.
func noLimit(info wire.AttrInfo) (client.Value, bool) {
	switch info.ID.Page {
	case wire.UserQuotasPage, wire.PartitionQuotasPage, wire.RootQuotasPage:
		return client.Uint(math.MaxUint64 >> (64 - 8*info.Size)), true
	}
	return client.Value{}, false
}

// typedKey is the left side of an assignment or condition.
type typedKey struct {
	kind wire.Kind
	key  string
	// forced is the type after the key, or 0.
	forced wire.ValueType
}

func parseKey(kind wire.Kind, text string) (typedKey, error) {
	k := typedKey{kind: kind, key: strings.TrimSpace(text)}
	colon := strings.LastIndex(k.key, ":")
	if colon < 0 {
		return k, nil
	}
	suffix := k.key[colon+1:]
	for t := wire.Integer; t <= wire.Bytes; t++ {
		if suffix == t.String() || suffix == "int" && t == wire.Integer {
			return typedKey{kind, k.key[:colon], t}, nil
		}
	}
	if _, err := parseUint(suffix); err != nil {
		return k, usagef("%q is not a type; the types are integer, float, string, time and bytes", suffix)
	}
	return k, nil
}

func (k typedKey) value(text string) (client.Value, error) {
	if k.forced != 0 {
		v, err := client.ParseValue(k.forced, text)
		if err != nil {
			err = fmt.Errorf("%s: %w", k.key, err)
		}
		return v, err
	}
	if info, ok := builtIn(k.kind, k.key); ok && info.Form == wire.AsCount {
		if most, isQuota := noLimit(info); isQuota && text == unlimited {
			return most, nil
		}
		if size, err := parseSize(text); err == nil {
			return client.Int(size), nil
		}
	}
	return client.Literal(text), nil
}

// parseAssignments reads KEY=VALUE arguments.
func parseAssignments(kind wire.Kind, args []string) (client.Attrs, error) {
	attrs := client.Attrs{}
	for _, arg := range args {
		left, text, ok := strings.Cut(arg, "=")
		if !ok || left == "" {
			return nil, usagef("%q is not KEY=VALUE", arg)
		}
		k, err := parseKey(kind, left)
		if err != nil {
			return nil, err
		}
		if _, twice := attrs[k.key]; twice {
			return nil, usagef("%s is given twice", k.key)
		}
		if attrs[k.key], err = k.value(text); err != nil {
			return nil, err
		}
	}
	return attrs, nil
}

var (
	conditionSyntax = regexp.MustCompile(`(?s)^([^=<>^!]+)(?:([=<>^!]=|[=<>])(.*))?$`)
	comparisons     = map[string]func(string, client.Value) client.Condition{
		"=": client.Equal, "==": client.Equal, "^=": client.HasPrefix,
		"<": client.Below, "<=": client.AtMost, ">": client.Above, ">=": client.AtLeast,
	}
)

// parseConditions reads CONDITION arguments, and also returns the keys that they test.
func parseConditions(args []string) (conditions []client.Condition, keys []string, err error) {
	for _, arg := range args {
		match := conditionSyntax.FindStringSubmatch(arg)
		if match == nil {
			return nil, nil, usagef("%q is not a condition such as 'temperature>350'", arg)
		}
		k, err := parseKey(wire.UserObject, match[1])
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
		conditions, keys = append(conditions, condition), append(keys, k.key)
	}
	return conditions, keys, nil
}

func (k typedKey) condition(operator, text string) (client.Condition, error) {
	lowText, highText, isRange := strings.Cut(text, "..")
	isRange = isRange && operator == "="
	switch {
	case operator == "!=":
		return client.Condition{}, usagef("the device has no !=; use --any with %s and %s",
			shellQuote(k.key+"<"+text), shellQuote(k.key+">"+text))
	case operator == "", isRange && text == "..":
		return client.Has(k.key), nil
	case isRange && lowText == "":
		operator, text = "<=", highText
	case isRange && highText == "":
		operator, text = ">=", lowText
	case isRange:
		low, lowErr := k.value(lowText)
		high, highErr := k.value(highText)
		return client.Between(k.key, low, high), errors.Join(lowErr, highErr)
	}
	v, err := k.value(text)
	return comparisons[operator](k.key, v), err
}

// parseID reads the --id flag of a command that creates something.
func parseID(text string) (client.ID, error) {
	if text == "" {
		return client.AnyID, nil
	}
	n, err := parseUint(text)
	if err != nil || client.ID(n) < wire.FirstID {
		return 0, usagef("%s is not an ID, which is a number from %v (%d) up", strconv.Quote(text), wire.FirstID, uint64(wire.FirstID))
	}
	return client.ID(n), nil
}
