package client

import (
	"bytes"
	"encoding/hex"
	"flag"
	"math"
	"math/big"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"osdtarget/internal/tools/attrvalue"
	"osdtarget/osdcmd/wire"
)

func TestMain(m *testing.M) {
	// Defaults, which the command line can still override.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "2000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// These are the examples of docs/client.md. Stores hold them, so they never change.
func TestEncodingIsPinned(t *testing.T) {
	for want, v := range map[string]Value{
		"10 8000000000000000 0000":     Int(0),
		"10 c077400000000000 0000":     Int(372),
		"10 c077480000000000 0000":     Float(372.5),
		"10 400fffffffffffff 0000":     Int(-1),
		"10 c340000000000000 0001":     Int(1<<53 + 1),
		"10 c3dfffffffffffff 03ff":     Int(math.MaxInt64),
		"10 3c1fffffffffffff 0000":     Int(math.MinInt64),
		"10 c3efffffffffffff 07ff":     Uint(math.MaxUint64),
		"10 fff0000000000000 0000":     Float(math.Inf(1)),
		"20 00":                        String(""),
		"20 5074 00":                   String("Pt"),
		"30 8000000000000001 00000002": Time(time.Unix(1, 2)),
		"40 00ff 00":                   Bytes([]byte{0, 0xFF}),
	} {
		assert.Equal(t, strings.ReplaceAll(want, " ", ""), hex.EncodeToString(encodeNamed(v)), "%v", v)
	}
	assert.Equal(t, encodeNamed(Int(0)), encodeNamed(Float(math.Copysign(0, -1))))
}

// numbers crowd around the powers of two, where integers and floats part ways.
func numbers() *rapid.Generator[Value] {
	edgy := rapid.Custom(func(t *rapid.T) uint64 {
		return 1<<rapid.SampledFrom([]uint{0, 53, 54, 62, 63, 64}).Draw(t, "power") + uint64(rapid.Int64Range(-3000, 3000).Draw(t, "offset"))
	})
	return rapid.OneOf(
		rapid.Map(rapid.Int64(), Int), rapid.Map(rapid.Uint64(), Uint), rapid.Map(edgy, Uint),
		rapid.Map(edgy, func(n uint64) Value { return Int(-int64(n)) }),
		rapid.Map(edgy, func(n uint64) Value { return Float(float64(n)) }),
		rapid.Map(edgy, func(n uint64) Value { return Float(-float64(n)) }),
		rapid.Map(rapid.Float64Range(math.Inf(-1), math.Inf(1)), Float))
}

func awkwardBytes(least int) *rapid.Generator[[]byte] {
	return rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'a', 0xFE, 0xFF}), least, 4)
}

func texts(least int) *rapid.Generator[Value] {
	return rapid.Map(awkwardBytes(least), func(b []byte) Value { return String(string(b)) })
}

func times(seconds *rapid.Generator[int64], nanos ...int64) *rapid.Generator[Value] {
	return rapid.Custom(func(t *rapid.T) Value {
		return Time(time.Unix(seconds.Draw(t, "seconds"), rapid.SampledFrom(nanos).Draw(t, "nanos")))
	})
}

var namedValues = map[wire.ValueType]*rapid.Generator[Value]{
	wire.Float:  numbers(),
	wire.String: texts(0),
	wire.Bytes:  rapid.Map(awkwardBytes(0), Bytes),
	wire.Time:   times(rapid.Int64Range(-1e12, 1e12), 0, 1, 256, 999_999_999),
}

// compare orders two values without the encoding's help.
func compare(a, b Value) int {
	exact := func(v Value) *big.Float {
		if v.typ == wire.Float {
			return big.NewFloat(v.Float())
		}
		f, _, _ := big.ParseFloat(v.String(), 10, 128, big.ToZero)
		return f
	}
	switch a.typ {
	case wire.Integer, wire.Float:
		return exact(a).Cmp(exact(b))
	case wire.Time:
		return a.Time().Compare(b.Time())
	}
	return bytes.Compare(a.Bytes(), b.Bytes())
}

func TestByteOrderIsValueOrder(t *testing.T) {
	for typ, values := range namedValues {
		t.Run(typ.String(), rapid.MakeCheck(func(t *rapid.T) {
			a, b := values.Draw(t, "a"), values.Draw(t, "b")
			require.Equal(t, compare(a, b), bytes.Compare(encodeNamed(a), encodeNamed(b)))
			require.Equal(t, a, decodeNamed(encodeNamed(a), a.typ))
			require.Zero(t, compare(a, decodeNamed(encodeNamed(a), typ)), "widening loses nothing")
		}))
	}
}

func TestBoundsAreExact(t *testing.T) {
	fixed := func(key string) field { f, _ := fixedField(wire.UserObject, key); return f }
	type scenario struct {
		field          field
		stored, bounds *rapid.Generator[Value]
	}
	counts, seconds := rapid.Map(rapid.Uint64Range(0, 600), Uint), rapid.Int64Range(0, 1)
	scenarios := []scenario{
		{fixed("name"), texts(1), texts(0)},
		{fixed("0x10000:1"), texts(1), texts(0)},
		{fixed("length"), counts, counts},
		{fixed("modified"), times(seconds, 0, 1e6, 256e6), times(seconds, 0, 1, 1e6, 1e6+1, 256e6)},
	}
	for typ, values := range namedValues {
		scenarios = append(scenarios, scenario{namedField(1, wire.Definition{Name: typ.String(), Type: typ}), values, values})
	}
	for _, s := range scenarios {
		t.Run(s.field.key, rapid.MakeCheck(func(t *rapid.T) {
			v, bound := s.stored.Draw(t, "stored"), s.bounds.Draw(t, "bound")
			stored, err := s.field.encode(v)
			require.NoError(t, err)
			check := func(condition func(string, Value) Condition, want bool, name string) {
				k, err := condition(s.field.key, bound).criterion(s.field)
				require.NoError(t, err)
				got := bytes.Compare(stored, k.Min) >= 0 && (len(k.Max) == 0 || bytes.Compare(stored, k.Max) <= 0)
				require.Equal(t, want, got, name)
			}
			order := compare(v, bound)
			check(Below, order < 0, "<")
			check(AtMost, order <= 0, "<=")
			check(Equal, order == 0, "=")
			check(AtLeast, order >= 0, ">=")
			check(Above, order > 0, ">")
			if v.typ == wire.String || v.typ == wire.Bytes {
				check(HasPrefix, bytes.HasPrefix(v.Bytes(), bound.Bytes()), "prefix")
			}
		}))
	}
}

func TestLiteralsTakeTheTypeTheyLookLike(t *testing.T) {
	day := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for text, want := range map[string]Value{
		"372": Int(372), "-5": Int(-5), "+5": Int(5), "010": String("010"), "0x1F": Int(31),
		"-9223372036854775808": Int(math.MinInt64), "18446744073709551615": Uint(math.MaxUint64),
		"372.5": Float(372.5), "1e3": Float(1000), "-.5": Float(-0.5), "-0.0": Float(0),
		"2026-03-01": Time(day), "2026-03-01 00:01": Time(day.Add(time.Minute)),
		"2026-03-01T02:00:00.5+02:00": Time(day.Add(time.Second / 2)),
	} {
		assert.Equal(t, want, Literal(text).inferred(), text)
	}
	for _, text := range []string{"", "hot", "inf", "NaN", "1_000", "1.2.3", "12e34567", "18446744073709551616", "-9223372036854775809", "--1", " 1"} {
		assert.Equal(t, String(text), Literal(text).inferred())
	}
}

func TestStringIsReadBackByParseValue(t *testing.T) {
	values := rapid.OneOf(numbers(), namedValues[wire.Bytes], times(rapid.Int64Range(-1e10, 1e10), 0, 1))
	rapid.Check(t, func(t *rapid.T) {
		v := values.Draw(t, "v")
		parsed, err := ParseValue(v.Type(), v.String())
		require.NoError(t, err)
		require.Equal(t, v, parsed)
	})
}

func TestForeignValuesDecodeAsBytes(t *testing.T) {
	for _, b := range [][]byte{{attrvalue.TagNumber}, {attrvalue.TagTime, 1}, {attrvalue.TagString}, {attrvalue.TagString, 'a'}, {0}} {
		assert.Equal(t, Bytes(b), decodeNamed(b, wire.Integer))
	}
}

func decodeNamed(b []byte, t wire.ValueType) Value { return field{class: named, typ: t}.decode(b) }
