package client

import (
	"encoding/hex"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/internal/tools/literal"
	"osdtarget/osdcmd/wire"
)

var (
	// Go's own syntax is wider, and would take words such as "infinity" for numbers.
	floatSyntax = regexp.MustCompile(`^[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)$`)
	timeLayouts = []string{
		time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly,
	}
)

// ParseValue reads text as a value of type t. Integers are decimal or 0x hex,
// times are RFC 3339 or a date and are in UTC unless they name a zone, and bytes are hex.
func ParseValue(t wire.ValueType, text string) (Value, error) {
	switch t {
	case wire.Integer:
		if v, ok := parseInteger(text); ok {
			return v, nil
		}
	case wire.Float:
		if f, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(f) {
			return Float(f), nil
		}
	case wire.String:
		return String(text), nil
	case wire.Time:
		for _, layout := range timeLayouts {
			if when, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
				return Time(when), nil
			}
		}
	case wire.Bytes:
		if b, err := hex.DecodeString(strings.TrimPrefix(text, "0x")); err == nil {
			return Bytes(b), nil
		}
	}
	return Value{}, fail(ErrType, "%.80q is not %s", text, singular(t))
}

func parseInteger(text string) (Value, bool) {
	digits, negative := strings.CutPrefix(text, "-")
	if !negative {
		digits = strings.TrimPrefix(text, "+")
	}
	n, err := attrkey.Uint(digits)
	if negative {
		return Int(-int64(n)), err == nil && n <= 1<<63
	}
	return Uint(n), err == nil
}

// inferred gives a literal the type that it looks like.
func (v Value) inferred() Value {
	if !v.literal {
		return v
	}
	if literal.IsIdentifier(v.text) {
		return String(v.text)
	}
	for _, t := range []wire.ValueType{wire.Integer, wire.Float, wire.Time} {
		if parsed, err := ParseValue(t, v.text); err == nil && (t != wire.Float || floatSyntax.MatchString(v.text)) {
			return parsed
		}
	}
	return String(v.text)
}

func singular(t wire.ValueType) string {
	switch t {
	case wire.Integer:
		return "an integer"
	case wire.Time:
		return "a time like 2026-03-01 or 2026-03-01T14:30:00Z"
	case wire.Bytes:
		return "bytes in hex"
	}
	return "a " + t.String()
}

func plural(t wire.ValueType) string { return strings.TrimSuffix(t.String(), "s") + "s" }
