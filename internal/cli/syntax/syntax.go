package syntax

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

const (
	AssignmentHelp = `A value is an integer, a float or a time (2026-03-01, 2026-03-01T14:30:00Z) if it
looks like one, and otherwise a string, as is an identifier such as 007. A name
keeps its type while it is in use, unless 'osdtarget attr retype' changes it.
To choose the type, write KEY:TYPE=VALUE with integer, float, string, time or
bytes (in hex), as in zip:string=01234. A raw KEY is PAGE:NUMBER, with bytes.`

	ConditionHelp = `A CONDITION is one of these, in quotes to keep the shell away from < and >:
  KEY=VALUE        KEY<VALUE   KEY<=VALUE   KEY>VALUE   KEY>=VALUE
  KEY=LOW..HIGH    both ends included; either may be left out
  KEY==VALUE       equal, even if VALUE has ".." in it
  KEY^=PREFIX      a string or bytes that start with PREFIX
  KEY!=VALUE       has another value; also KEY!=LOW..HIGH and KEY!==VALUE
  KEY~=GLOB        a string that matches: * is any text, "/" included, ? is
                   one character, [a-c] one of a set, and \ makes one plain
  KEY              has any value
  !KEY             has no value
A bare date, such as 2026-03-01, covers its whole day in UTC.
A KEY is a name of yours, a built-in such as name, length or modified
('osdtarget attr names' lists both), or a raw PAGE:NUMBER.`

	Unlimited = "unlimited"
)

// NoLimit returns the value that lifts a quota, if the attribute is one.
func NoLimit(info wire.AttrInfo) (client.Value, bool) {
	switch info.ID.Page {
	case wire.UserQuotasPage, wire.PartitionQuotasPage, wire.RootQuotasPage:
		return client.Uint(math.MaxUint64 >> (64 - 8*info.Size)), true
	}
	return client.Value{}, false
}

// TypedKey is the left side of an assignment or condition.
type TypedKey struct {
	kind wire.Kind
	Key  string
	// Forced is the type after the key, or 0.
	Forced wire.ValueType
}

func ParseKey(kind wire.Kind, text string) (TypedKey, error) {
	key, forced, err := attrkey.CutType(strings.TrimSpace(text))
	if err != nil {
		return TypedKey{}, usage.Wrap(err)
	}
	return TypedKey{kind: kind, Key: key, Forced: forced}, nil
}

func (k TypedKey) value(text string) (client.Value, error) {
	if k.Forced != 0 {
		v, err := client.ParseValue(k.Forced, text)
		if err != nil {
			err = fmt.Errorf("%s: %w", k.Key, err)
		}
		return v, err
	}
	if info, ok := attrkey.BuiltIn(k.kind, k.Key); ok && info.Form == wire.AsCount {
		if most, isQuota := NoLimit(info); isQuota && text == Unlimited {
			return most, nil
		}
		if size, err := Size(text); err == nil {
			return client.Int(size), nil
		}
	}
	return client.Literal(text), nil
}

// Assignments reads KEY=VALUE arguments.
func Assignments(kind wire.Kind, args []string) (client.Attrs, error) {
	attrs := client.Attrs{}
	for _, arg := range args {
		left, text, ok := strings.Cut(arg, "=")
		if !ok || left == "" {
			return nil, usage.Errorf("%q is not KEY=VALUE", arg)
		}
		k, err := ParseKey(kind, left)
		if err != nil {
			return nil, err
		}
		if _, twice := attrs[k.Key]; twice {
			return nil, usage.Errorf("%s is given twice", k.Key)
		}
		if attrs[k.Key], err = k.value(text); err != nil {
			return nil, err
		}
	}
	return attrs, nil
}

func Each[T any](texts []string, parse func(string) (T, error)) (all []T, err error) {
	for _, text := range texts {
		one, err := parse(text)
		if err != nil {
			return nil, err
		}
		all = append(all, one)
	}
	return all, nil
}

var shellSafe = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func ShellQuote(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
