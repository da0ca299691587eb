package active_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
	"osdtarget/internal/testing/systemtest"
)

func newEngine(t *testing.T, limits active.Limits) *active.Engine {
	engine, err := active.NewEngine(limits, t.TempDir())
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, engine.Close()) })
	return engine
}

// builtin runs a command line such as "sum u8", on input that arrives in pieces.
func builtin(t *testing.T, line, input string) (string, error) {
	words := strings.Fields(line)
	i := slices.IndexFunc(active.Builtins(), func(b active.Builtin) bool { return strings.HasPrefix(b.Usage, words[0]+" ") })
	slot, err := newEngine(t, active.Limits{}).Reserve(t.Context())
	require.NoError(t, err)
	defer slot.Release()
	var output bytes.Buffer
	call := active.Call{
		Args: words[1:], Input: iotest.HalfReader(strings.NewReader(input)), Objects: slices.Values([]active.Object{{Length: int64(len(input))}}),
		Output: &output, Stderr: io.Discard,
	}
	err = slot.Run(t.Context(), active.Function{Builtin: active.Builtins()[i].ID}, call)
	return output.String(), err
}

func packed[T any](order binary.ByteOrder, values ...T) string {
	b, _ := binary.Append(nil, order, values)
	return string(b)
}

func TestBuiltins(t *testing.T) {
	le, be, nan := binary.LittleEndian, binary.BigEndian, math.NaN()
	for _, c := range []struct{ line, input, want string }{
		{"select 2 3", "\x01\x02\x03\x04\x02", "\x02\x03\x02"},
		{"select 0x30 0x39", strings.Repeat("a1", 100_000), strings.Repeat("1", 100_000)},
		{"select i8 -1 0", "\xfe\xff\x00\x01", "\xff\x00"},
		{"select i16 -5 300", packed[int16](le, -6, -5, 300, 301), packed[int16](le, -5, 300)},
		{"select u32be 256 256", packed[uint32](be, 1, 256, 65536), packed[uint32](be, 256)},
		{"select f32 0.1 1", packed[float32](le, 0.1, 0.05, float32(nan), 1), packed[float32](le, 0.1, 1)},
		{"select f64 0 inf", packed(le, -1, math.Copysign(0, -1), nan, math.Inf(1)), packed(le, math.Copysign(0, -1), math.Inf(1))},
		{"count", "abc", "3\n"},
		{"count u16", "abcd", "2\n"},
		{"count lines", "a\nb\n", "2\n"},
		{"sum", "", "0\n"},
		{"sum u64", packed[uint64](le, math.MaxUint64, 2), "18446744073709551617\n"},
		{"sum i32be", packed[int32](be, -7, 2), "-5\n"},
		{"sum f64", packed(le, 1.5, -0.25), "1.25\n"},
		{"min i64", packed[int64](le, 3, math.MinInt64), "-9223372036854775808\n"},
		{"max", "\x00", "0\n"},
		{"max f32", packed[float32](le, -2, float32(nan), -0.1), "-0.1\n"},
		{"grep b", "abc\r\nxyz\nb", "abc\r\nb\n"},
		{"grep ^b$", "abc\nb\n", "b\n"},
		{"grep -v -i -c B", "abc\nxyz\n\n", "2\n"},
		{"grep -F a.c", "abc\na.c\n", "a.c\n"},
		{"grep -c y+$", strings.Repeat("x", 200_000) + "y\n", "1\n"},
		{"sha256", "abc", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad\n"},
		{"decompress", "\x28\xb5\x2f\xfd\x20\x02\x11\x00\x00hi", "hi"},
	} {
		got, err := builtin(t, c.line, c.input)
		assert.NoError(t, err, c.line)
		assert.Equal(t, c.want, got, c.line)
	}
}

func TestBuiltinsNameWhatIsWrong(t *testing.T) {
	for _, c := range []struct{ line, input, want string }{
		{"select 1", "", "[TYPE] MIN MAX"},
		{"select u7 1 2", "", `"u7" is no type`},
		{"select u8 -1 2", "", `"-1" is no number of type u8`},
		{"sum u32", "abcde", "no multiple of 4"},
		{"min", "", "no values"},
		{"grep (", "", "missing closing )"},
		{"compress 23", "", "from 1 to 22"},
		{"decompress", "plain text", "cannot decompress"},
		{"decompress", "\x28\xb5\x2f\xfd\x20\x02\x11\x00\x00h", "cannot decompress"},
	} {
		_, err := builtin(t, c.line, c.input)
		assert.ErrorContains(t, err, c.want, c.line)
		assert.ErrorAs(t, err, new(*active.Failure))
	}
}

func TestCompressMakesZstd(t *testing.T) {
	input := strings.Repeat("object storage ", 50_000)
	compressed, err := builtin(t, "compress", input)
	require.NoError(t, err)
	assert.Less(t, len(compressed), 1000)
	unzstd := exec.Command(systemtest.Tool(t, "zstd", "zstd"), "-d")
	unzstd.Stdin = strings.NewReader(compressed)
	output, err := unzstd.Output()
	require.NoError(t, err)
	assert.True(t, input == string(output))
}

func TestRunsWaitForASlotButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := newEngine(t, active.Limits{Runs: 1})
		slot, err := engine.Reserve(t.Context())
		require.NoError(t, err)
		_, err = engine.Reserve(t.Context())
		assert.EqualError(t, err, "the device runs 1 functions at once (serve --fn-max-runs), and none ended within 1m0s")

		ctx, abort := context.WithCancel(t.Context())
		go abort()
		_, err = engine.Reserve(ctx)
		assert.ErrorIs(t, err, context.Canceled)

		go slot.Release()
		_, err = engine.Reserve(t.Context())
		assert.NoError(t, err)
	})
}
