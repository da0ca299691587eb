package client

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"osdtarget/internal/tools/glob"
	"osdtarget/osdcmd/wire"
)

// Condition is a test of one attribute. An object without the attribute meets only [Lacks].
// A [Literal] that is a bare date stands for its whole day in UTC, if the attribute is a time.
type Condition struct {
	key       string
	low, high bound
	// prefix and equal mark the conditions that take a name in any Unicode form.
	prefix, equal bool
	test          wire.CriterionTest
	pattern       string
}

// bound is one end of a range. The zero bound is open.
type bound struct {
	value            Value
	given, exclusive bool
}

func including(v Value) bound { return bound{v, true, false} }
func excluding(v Value) bound { return bound{v, true, true} }

// Has is met by any value.
func Has(key string) Condition { return Condition{key: key} }

// Equal is met by v alone. A "name" that no object of the partition has
// stands for the other Unicode form that one has, as in [Partition.Lookup].
func Equal(key string, v Value) Condition {
	return Condition{key: key, low: including(v), high: including(v), equal: true}
}

// Lacks is met by the objects that have no value.
func Lacks(key string) Condition { return Condition{key: key, test: wire.Absent} }

// NotEqual is met by any value that does not meet [Equal].
func NotEqual(key string, v Value) Condition {
	c := Equal(key, v)
	c.test = wire.Outside
	return c
}

// NotBetween is met by any value that does not meet [Between].
func NotBetween(key string, low, high Value) Condition {
	c := Between(key, low, high)
	c.test = wire.Outside
	return c
}

// Glob is met by strings that the pattern matches as a whole, in their exact case and Unicode form.
// In its 256 bytes at most, * is any text, slashes included, ? is any one character, [a-c] is one
// of a set, [!a-c] is one outside it, and a backslash makes the next character plain.
func Glob(key, pattern string) Condition {
	return Condition{key: key, test: wire.Matching, pattern: pattern}
}

// Between is met by low, high and what lies between them.
func Between(key string, low, high Value) Condition {
	return Condition{key: key, low: including(low), high: including(high)}
}

// Above is met by values greater than v.
func Above(key string, v Value) Condition { return Condition{key: key, low: excluding(v)} }

// AtLeast is met by v and greater values.
func AtLeast(key string, v Value) Condition { return Condition{key: key, low: including(v)} }

// Below is met by values less than v.
func Below(key string, v Value) Condition { return Condition{key: key, high: excluding(v)} }

// AtMost is met by v and lesser values.
func AtMost(key string, v Value) Condition { return Condition{key: key, high: including(v)} }

// HasPrefix is met by strings or bytes that start with v. If no "name" in the partition does, v stands
// for the other Unicode form that some start with. It never matches two forms at once.
func HasPrefix(key string, v Value) Condition {
	return Condition{key: key, low: including(v), prefix: true}
}

// criterion turns c into the inclusive byte bounds that the device compares.
func (c Condition) criterion(f field) (wire.Criterion, error) {
	if c.test == wire.Matching {
		return c.globCriterion(f)
	}
	if f.typ == wire.Time {
		c = c.overWholeDays()
	}
	k := wire.Criterion{ID: f.id, Test: c.test}
	if c.prefix && f.typ != wire.String && f.typ != wire.Bytes {
		return k, fail(ErrType, "%s holds %s, and only strings and bytes have prefixes", f.key, plural(f.typ))
	}
	if f.class == named {
		k.Min, k.Max = []byte{tagOf(f.typ)}, []byte{tagOf(f.typ) + 1}
	}
	if c.low.given {
		low, exact, err := f.floor(c.low.value)
		if err != nil {
			return k, err
		}
		k.Min = low
		if c.low.exclusive || !exact {
			k.Min = append(low, 0) // the next byte string of all
		}
	}
	if c.prefix {
		k.Max = f.lastWithPrefix(k.Min)
	}
	if c.high.given {
		high, exact, err := f.floor(c.high.value)
		if err != nil {
			return k, err
		}
		k.Max = high
		if c.high.exclusive && exact {
			k.Max = f.before(high, len(k.Min))
		}
		if len(k.Max) == 0 {
			// Nothing is this low, but the device would take an empty bound as open.
			k.Min, k.Max = []byte{1}, []byte{0}
		}
	}
	return k, nil
}

// globCriterion bounds the pattern by its plain prefix, so that the device can use its index.
func (c Condition) globCriterion(f field) (k wire.Criterion, err error) {
	const longest = wire.MaxPatternLen - 2 // a named value has a tag and a terminator
	if f.typ != wire.String && f.class != raw {
		return k, fail(ErrType, "%s holds %s, and a pattern matches only strings", f.key, plural(f.typ))
	}
	if len(c.pattern) > longest {
		return k, fmt.Errorf("the pattern for %s takes %d bytes and the limit is %d", f.key, len(c.pattern), longest)
	}
	if _, err := glob.Compile(c.pattern); err != nil {
		return k, fmt.Errorf("%q is not a valid pattern: %w", c.pattern, err)
	}
	if k, err = HasPrefix(c.key, String(glob.Prefix(c.pattern))).criterion(f); err != nil {
		return k, err
	}
	// The tag and terminator are plain characters, so a pattern is encoded as a value is.
	pattern, err := f.encode(String(c.pattern))
	k.Test, k.Pattern = wire.Matching, string(pattern)
	if f.class == raw {
		k.Max = nil // it would leave no room for the pattern
	}
	return k, err
}

// overWholeDays moves the bounds that mean the end of a bare date to the midnight after it.
func (c Condition) overWholeDays() Condition {
	if next, isDate := c.low.value.nextDay(); isDate && c.low.exclusive {
		c.low = including(next)
	}
	if next, isDate := c.high.value.nextDay(); isDate && !c.high.exclusive {
		c.high = excluding(next)
	}
	return c
}

// nextDay returns the start of the day after a literal that is a bare date.
func (v Value) nextDay() (next Value, isDate bool) {
	day, err := time.Parse(time.DateOnly, v.text)
	return Time(day.AddDate(0, 0, 1)), v.literal && err == nil
}

// floor encodes the greatest value of f that is not above v.
func (f field) floor(v Value) (encoded []byte, exact bool, err error) {
	if v.IsZero() {
		return nil, false, fail(ErrType, "a condition on %s has no value", f.key)
	}
	if v, err = f.convert(v); err != nil {
		return nil, false, err
	}
	encoded, err = f.encode(v)
	return encoded, f.class != builtIn || v.nanos%int32(time.Millisecond) == 0, err
}

// before returns a bound that admits every value below encoded, and no other.
// The criterion's other bound takes up taken bytes.
func (f field) before(encoded []byte, taken int) []byte {
	last := len(encoded) - 1
	if last < 0 || encoded[last] == 0 {
		return encoded[:max(last, 0)]
	}
	// Longer values can follow the lowered byte, unless values have one size or a
	// terminator. Text has no long runs of FFh; raw bytes get all the room there is.
	const criterionRoom, textRun = 0xFFFF - 12, 256
	run := 0
	if f.class == raw {
		run = max(0, criterionRoom-taken-len(encoded))
	} else if f.class == builtIn && f.info.Size == 0 {
		run = textRun
	}
	return slices.Concat(encoded[:last], []byte{encoded[last] - 1}, bytes.Repeat([]byte{0xFF}, run))
}

// lastWithPrefix returns the upper bound of the values that start as the encoded one does.
func (f field) lastWithPrefix(encoded []byte) []byte {
	next := slices.Clone(encoded)
	if f.class == named {
		next = next[:len(next)-1]
	}
	for len(next) > 0 && next[len(next)-1] == 0xFF {
		next = next[:len(next)-1]
	}
	if len(next) == 0 {
		return nil
	}
	next[len(next)-1]++
	if f.class == named {
		return next // no value equals it, for want of a terminator
	}
	return f.before(next, len(encoded))
}
