package client

import (
	"fmt"
	"math"
	"strings"

	"osdtarget/internal/tools/attrvalue"
	"osdtarget/internal/tools/literal"
	"osdtarget/osdcmd/wire"
)

// maxObstacles is how many values a RetypeError lists.
const maxObstacles = 20

// Retyped says what [Partition.Retype] has done.
type Retyped struct {
	// From is the type that the name had.
	From wire.ValueType
	// Converted counts the values that the name has now, and is 0 if it had the type already.
	Converted int
	// Removed counts the blanks and words such as NA and NaN, which are no value among numbers or times.
	Removed int
	// Reworded counts the numbers that do not read back as their text did, such as 1.10, and Example is the first.
	Reworded int
	Example  struct{ Old, New Value }
}

// RetypeError says which values keep a name from changing its type. It matches [ErrType].
type RetypeError struct {
	Key string
	To  wire.ValueType
	// Count is how many there are, and First has up to 20 of them.
	Count int
	First []Obstacle
}

// Obstacle is a value that cannot be converted.
type Obstacle struct {
	Object ID
	Value  Value
	// Reason goes on from the value, as in "is not an integer".
	Reason string
}

func (e *RetypeError) Error() string {
	return fmt.Sprintf("%s keeps its type and values, because %d of them cannot become %s", e.Key, e.Count, plural(e.To))
}

func (e *RetypeError) Unwrap() error { return ErrType }

// conversion converts the values of one name, and keeps count.
type conversion struct {
	from, to field
	done     Retyped
	failed   RetypeError
}

func newConversion(from field, to wire.ValueType) *conversion {
	return &conversion{
		from: from, to: namedField(0, wire.Definition{Name: from.key, Type: to}),
		done: Retyped{From: from.typ}, failed: RetypeError{Key: from.key, To: to},
	}
}

func (c *conversion) err() error {
	if c.failed.Count == 0 {
		return nil
	}
	return &c.failed
}

// convert returns what is to be stored in place of an object's value, or nil for nothing.
func (c *conversion) convert(object ID, stored []byte) []byte {
	if len(stored) == 0 {
		return nil
	}
	old := c.from.decode(stored)
	toNumber := tagOf(c.to.typ) == attrvalue.TagNumber
	if (toNumber || c.to.typ == wire.Time) && literal.IsMissing(old.String()) {
		c.done.Removed++
		return nil
	}
	v, reason := old.as(c.to.typ)
	encoded, err := c.to.encode(v)
	if err != nil {
		reason = "would be too long"
	}
	if reason != "" {
		c.failed.Count++
		if len(c.failed.First) < maxObstacles {
			c.failed.First = append(c.failed.First, Obstacle{Object: object, Value: old, Reason: reason})
		}
		return nil
	}
	c.done.Converted++
	if toNumber && v.String() != old.String() {
		if c.done.Reworded == 0 {
			c.done.Example.Old, c.done.Example.New = old, v
		}
		c.done.Reworded++
	}
	return encoded
}

// as returns v as a value of type t, or the reason why it cannot be one.
func (v Value) as(t wire.ValueType) (converted Value, reason string) {
	text := strings.TrimSpace(v.String())
	switch {
	case t == wire.String:
		return String(v.String()), ""
	case tagOf(t) == attrvalue.TagNumber:
		return asNumber(strings.ReplaceAll(text, "−", "-"), t)
	}
	converted, err := ParseValue(t, text)
	if err != nil || v.typ != wire.String { // the digits of a number are not hex
		return Value{}, "is not " + singular(t)
	}
	return converted, ""
}

func asNumber(text string, t wire.ValueType) (converted Value, reason string) {
	if literal.IsIdentifier(text) {
		return Value{}, "is an identifier, which would not read back as a number"
	}
	if whole, ok := parseInteger(text); ok {
		return whole, ""
	}
	v, err := ParseValue(wire.Float, text)
	if err != nil {
		return Value{}, "is not a number"
	}
	if t == wire.Float {
		return v, ""
	}
	whole, ok := wholeNumber(v.Float())
	if !ok || math.Abs(v.Float()) >= attrvalue.MaxExactFloat {
		return Value{}, "would lose digits as an integer"
	}
	return whole, ""
}
