package builtin

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func nameOf(f Function) string { return strings.Fields(f.Usage)[0] }

// stream runs a line such as "sum u16".
func stream(ctx context.Context, line string, in io.Reader, out io.Writer) error {
	words := strings.Fields(line)
	i := slices.IndexFunc(All, func(f Function) bool { return nameOf(f) == words[0] })
	return All[i].Run(ctx, words[1:], in, out)
}

func output(t *testing.T, line, input string) string {
	t.Helper()
	var out strings.Builder
	require.NoError(t, stream(t.Context(), line, strings.NewReader(input), &out), line)
	return out.String()
}

func encode[T any](order binary.ByteOrder, values ...T) string {
	encoded, err := binary.Append(nil, order, values)
	if err != nil {
		panic(err)
	}
	return string(encoded)
}

func TestIDsStayAsReleased(t *testing.T) {
	for i, name := range strings.Fields("select grep count sum min max sha256 compress decompress") {
		assert.Equal(t, name, nameOf(All[i]))
	}
}

func TestAnswers(t *testing.T) {
	little := binary.LittleEndian
	floats := encode(little, math.NaN(), -2.5, math.Inf(1), 1)
	for _, c := range []struct{ line, input, want string }{
		{line: "sha256", input: "abc", want: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad\n"},
		{line: "count lines", input: "a\nb\nc", want: "2\n"},
		{line: "count u16", input: "abcd", want: "2\n"},
		{line: "sum", input: "", want: "0\n"},
		{line: "sum u64", input: encode[uint64](little, math.MaxUint64, 2), want: "18446744073709551617\n"},
		{line: "sum i64", input: encode[int64](little, math.MinInt64, -1), want: "-9223372036854775809\n"},
		{line: "sum f32", input: encode[float32](little, 0.5, -2), want: "-1.5\n"},
		{line: "min f64", input: floats, want: "-2.5\n"},
		{line: "max f64", input: floats, want: "+Inf\n"},
		{line: "select f64 -3 1", input: floats, want: encode(little, -2.5, 1)},
		{line: "select 0x62 99", input: "abcdb", want: "bcb"},
		{line: "grep b", input: "ab\r\nc\nb", want: "ab\r\nb\n"},
		{line: "grep ^b$", input: "ab\nb\n", want: "b\n"},
		{line: "grep -F -i A.", input: "a.\nab\n", want: "a.\n"},
		{line: "grep -v -c a", input: "a\nb\nc\n", want: "2\n"},
		{line: "grep -c a+b$", input: strings.Repeat("a", 2*longLine) + "b\n", want: "1\n"},
	} {
		assert.Equal(t, c.want, output(t, c.line, c.input), c.line)
	}
}

// agreesWithPlainLoops checks one integer type on more than a block of values, in both byte orders.
func agreesWithPlainLoops[T int8 | int16 | int32 | uint8 | uint16 | uint32](t *testing.T, typeName string) {
	random := rand.New(rand.NewPCG(1, 2))
	values := make([]T, blockLen/binary.Size(T(0))+3)
	var sum int64
	for i := range values {
		values[i] = T(random.Uint64())
		sum += int64(values[i])
	}
	low, high := min(values[0], values[1]), max(values[0], values[1])
	selected := slices.DeleteFunc(slices.Clone(values), func(v T) bool { return v < low || v > high })
	for name, order := range map[string]binary.ByteOrder{typeName: binary.LittleEndian, typeName + "be": binary.BigEndian} {
		input := encode(order, values...)
		assert.Equal(t, fmt.Sprintln(sum), output(t, "sum "+name, input), name)
		assert.Equal(t, fmt.Sprintln(slices.Min(values)), output(t, "min "+name, input), name)
		assert.Equal(t, fmt.Sprintln(slices.Max(values)), output(t, "max "+name, input), name)
		assert.True(t, encode(order, selected...) == output(t, fmt.Sprintf("select %s %d %d", name, low, high), input), "select %s", name)
	}
}

func TestIntegersAgreeWithPlainLoops(t *testing.T) {
	agreesWithPlainLoops[int8](t, "i8")
	agreesWithPlainLoops[int16](t, "i16")
	agreesWithPlainLoops[int32](t, "i32")
	agreesWithPlainLoops[uint8](t, "u8")
	agreesWithPlainLoops[uint16](t, "u16")
	agreesWithPlainLoops[uint32](t, "u32")
}

func TestDecompressUndoesCompress(t *testing.T) {
	for _, input := range []string{"", strings.Repeat("pump 7 is running\n", 10_000)} {
		packed := output(t, "compress 1", input)
		assert.Less(t, len(packed), 1000)
		assert.True(t, input == output(t, "decompress", packed))
	}
}

func TestBadArgumentsAndInputAreExplained(t *testing.T) {
	for _, c := range []struct{ line, input, reason string }{
		{line: "sum u24", reason: "is no type"},
		{line: "sum u16", input: "abc", reason: "ends within a value"},
		{line: "min", reason: "has no values"},
		{line: "max f64", input: encode(binary.LittleEndian, math.NaN()), reason: "has no values"},
		{line: "select 1", reason: "select takes"},
		{line: "select -1 1", reason: "no number of type u8"},
		{line: "select f32 NaN 1", reason: "no number of type f32"},
		{line: "grep a b", reason: "one pattern"},
		{line: "grep (", reason: "missing closing )"},
		{line: "grep a", input: strings.Repeat("a", maxLineLen+1), reason: "a line is longer"},
		{line: "sha256 x", reason: "no arguments"},
		{line: "compress 23", reason: "from 1 to 22"},
		{line: "compress 1 2", reason: "one level"},
		{line: "decompress", input: "plain text", reason: "cannot decompress"},
	} {
		assert.ErrorContains(t, stream(t.Context(), c.line, strings.NewReader(c.input), io.Discard), c.reason, c.line)
	}
}

func TestAFailedStreamFailsTheFunction(t *testing.T) {
	broken := errors.New("broken")
	reader, closed := io.Pipe()
	require.NoError(t, reader.CloseWithError(broken))
	packed := []byte(output(t, "compress", "a\n"))
	for _, line := range []string{"select 0 255", "grep -c a", "count", "sum", "min", "max", "sha256", "compress", "decompress"} {
		assert.ErrorIs(t, stream(t.Context(), line, iotest.ErrReader(broken), io.Discard), broken, line)
		assert.ErrorIs(t, stream(t.Context(), line, bytes.NewReader(packed), closed), broken, line)
	}
}

func TestGrepStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, stream(ctx, "grep a", strings.NewReader("a\n"), io.Discard), context.Canceled)
}
