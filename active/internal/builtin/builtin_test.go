package builtin

import (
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

const testMemoryLimit = 4 << 20

// callOn has each of inputs as an object, with IDs from 1.
func callOn(args []string, inputs ...string) Call {
	objects := make([]Object, len(inputs))
	for i, input := range inputs {
		objects[i] = Object{ID: uint64(i + 1), Length: int64(len(input))}
	}
	return Call{
		Args: args, Input: iotest.HalfReader(strings.NewReader(strings.Join(inputs, ""))), Objects: slices.Values(objects),
		Output: io.Discard, Stderr: io.Discard, MemoryLimit: testMemoryLimit,
	}
}

func named(name string) Function {
	return All[slices.IndexFunc(All, func(f Function) bool { return nameOf(f) == name })]
}

// run takes the name of a function and its arguments.
func run(ctx context.Context, words []string, inputs ...string) (stdout, stderr string, err error) {
	var out, notes strings.Builder
	call := callOn(words[1:], inputs...)
	call.Output, call.Stderr = &out, &notes
	err = named(words[0]).Run(ctx, call)
	return out.String(), notes.String(), err
}

// output runs a line such as "sum u16".
func output(t *testing.T, line string, inputs ...string) string {
	t.Helper()
	out, _, err := run(t.Context(), strings.Fields(line), inputs...)
	require.NoError(t, err, line)
	return out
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
		{line: "count lines", input: "a\nb\nc", want: "3\n"},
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
		{line: "grep a", input: "\n" + strings.Repeat("a", testMemoryLimit+1), reason: "line 2 of object 0x1 is longer than the memory limit of 4.0 MiB"},
		{line: "sum f64", input: "1\n2\n3\n", reason: "give the type text"},
		{line: "sum text", input: "1\n\nyield\n", reason: `line 3 of object 0x1 has "yield", which is no decimal number`},
		{line: "sum text", input: "−5", reason: `"\u22125"`},
		{line: "sum text", input: "1,200", reason: "no decimal number"},
		{line: "sum text", input: "0x10p0", reason: "no decimal number"},
		{line: "sum text", input: "1e999", reason: "beyond the range"},
		{line: "sum text", input: "1e-99999999999", reason: "beyond the range"},
		{line: "max text", input: strings.Repeat("0", maxNumberLen+1), reason: "longer than the 1024 bytes"},
		{line: "max text", input: "nan\n", reason: "no values but NaN"},
		{line: "min text", input: "\n", reason: "has no values"},
		{line: "decompress", reason: "the input is empty"},
		{line: "decompress", input: "\x28\xb5\x2f\xfd\x00\x89\x01\x00\x00", reason: "needs a window of 144 MiB, and the limit is 128 MiB"},
		{line: "sha256 x", reason: "no arguments"},
		{line: "compress 23", reason: "from 1 to 22"},
		{line: "compress 1 2", reason: "one level"},
		{line: "decompress", input: "plain text", reason: "cannot decompress"},
	} {
		_, _, err := run(t.Context(), strings.Fields(c.line), c.input)
		assert.ErrorContains(t, err, c.reason, c.line)
	}
}

func TestAFailedStreamFailsTheFunction(t *testing.T) {
	broken := errors.New("broken")
	reader, closed := io.Pipe()
	require.NoError(t, reader.CloseWithError(broken))
	for _, line := range []string{"select 0 255", "grep -c a", "count", "count lines", "sum", "sum text", "min", "max", "sha256", "compress", "decompress"} {
		words, input := strings.Fields(line), "1\n"
		if line == "decompress" {
			input = output(t, "compress", input)
		}
		reading, writing := callOn(words[1:], input), callOn(words[1:], input)
		reading.Input, writing.Output = iotest.ErrReader(broken), closed
		assert.ErrorIs(t, named(words[0]).Run(t.Context(), reading), broken, line)
		assert.ErrorIs(t, named(words[0]).Run(t.Context(), writing), broken, line)
	}
}

func TestGrepStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, named("grep").Run(ctx, callOn([]string{"a"}, "a\n")), context.Canceled)
}

func TestALineOrAValueEndsWithItsObject(t *testing.T) {
	assert.Equal(t, "2,4\n3,6\n", output(t, "grep ,", "2,4", "", "3,6\n"))
	assert.Equal(t, "3\n", output(t, "sum text", "1", "2"))
	_, _, err := run(t.Context(), []string{"sum", "u16"}, "ab", "c", "d")
	assert.ErrorContains(t, err, "object 0x2 ends within a value")
}

func TestALineMayFillTheMemoryLimit(t *testing.T) {
	line := strings.Repeat("a", testMemoryLimit)
	assert.True(t, line+"\n"+line+"\n" == output(t, "grep a", line+"\nb\n"+line))
	assert.Equal(t, "1\n", output(t, "count lines", line+line))
}

func TestNumbersInText(t *testing.T) {
	for _, c := range []struct{ line, input, want string }{
		{line: "sum", input: "1\n2\n3\n", want: "6"},
		{line: "sum", input: "", want: "0"},
		{line: "sum", input: "0.1\r\n0.2", want: "0.3"},
		{line: "sum", input: " +.5\t5. -1e3\r25E-2\n\n007 0e99999999999", want: "-987.25"},
		{line: "sum", input: "9223372036854775807 9223372036854775807 100000000000000000000000.5", want: "100018446744073709551614.5"},
		{line: "sum", input: "1e30 1 -1e30", want: "1"},
		{line: "sum", input: "\xef\xbb\xbf1\n2\n", want: "3"},
		{line: "sum", input: "\xff\xfe1\x00\r\x00\n\x002\x00", want: "3"},
		{line: "sum", input: "1 -inf", want: "-Inf"},
		{line: "sum", input: "inf -inf", want: "NaN"},
		{line: "sum", input: "1 -nan", want: "NaN"},
		{line: "min", input: "90 1000 NaN", want: "90"},
		{line: "max", input: "NaN 90 1e3 1000", want: "1e3"},
		{line: "max", input: "9007199254740992 9007199254740993 9007199254740992", want: "9007199254740993"},
		{line: "min", input: "0 -0 -2.50 -2.5", want: "-2.50"},
	} {
		assert.Equal(t, c.want+"\n", output(t, c.line+" text", c.input), "%s of %q", c.line, c.input)
	}
}

func TestNotes(t *testing.T) {
	floats := encode(binary.LittleEndian, 1, math.NaN(), math.NaN())
	for _, c := range []struct{ line, input, note string }{
		{line: "sum", input: "1\n2\n3\n", note: "give the type text"},
		{line: "max u16", input: "T (°C)\n21.5\n22.5\n23\n\n", note: "give the type text"},
		{line: "sum", input: "\xff\xfe1\x00", note: "give the type text"},
		{line: "sum", input: "\x01\x02\x33"},
		{line: "sum text", input: "1\n"},
		{line: "sum f64", input: floats, note: "the sum is NaN because of the NaN in 2 of the values"},
		{line: "min f64", input: floats, note: "leaves out the NaN in 2 of the values"},
		{line: "max text", input: "1 nan", note: "leaves out the NaN in 1 of the values"},
		{line: `grep a\|b`, input: "a\n", note: `\| stands for a plain |`},
		{line: `grep a\|b`, input: "a|b\n"},
		{line: `grep a\\|b`, input: "c\n"},
		{line: `grep \<cat\>|b`, input: "b\n", note: `\< is plain text`},
		{line: `grep -F \<`, input: "b\n"},
		{line: `grep a{,2}`, input: "a\n", note: "{,2} is plain text"},
		{line: `grep ^\w+$`, input: "naïve\n", note: `\w takes for no letters`},
		{line: `grep ^\w+$`, input: "naive\n"},
		{line: "grep -c", input: "a\n", note: "-c was taken as the pattern"},
		{line: "grep -e -c", input: "a\n"},
	} {
		_, note, err := run(t.Context(), strings.Fields(c.line), c.input)
		require.NoError(t, err, c.line)
		assert.Contains(t, note, c.note, c.line)
		assert.Equal(t, c.note == "", note == "", "%s: %s", c.line, note)
	}
}
