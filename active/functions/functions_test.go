package functions_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active/functions"
	"osdtarget/client"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/internal/tools/wasmbuild"
	"osdtarget/osdtest"
)

// example is one function on a target of its own.
type example struct {
	*testing.T
	partition *client.Partition
	function  *client.Function
}

func register(t *testing.T, program wasmbuild.Program, buildErr error) example {
	require.NoError(t, buildErr)
	p := osdtest.New(t).Client.Partition(client.DefaultPartition)
	f, err := p.Register(t.Context(), "example", program.Code)
	require.NoError(t, err)
	return example{t, p, f}
}

func registerGo(t *testing.T, folder string) example {
	if testing.Short() {
		t.Skip("compiles a Go program to machine code")
	}
	t.Parallel()
	program, err := wasmbuild.Go(t.Context(), folder)
	return register(t, program, err)
}

func (e example) put(name, data string, attrs client.Attrs) *client.Object {
	object, err := e.partition.Put(e.Context(), name, strings.NewReader(data), attrs)
	require.NoError(e, err)
	return object
}

func (e example) run(args string, inputs ...client.Input) (string, error) {
	var out strings.Builder
	_, err := e.function.Run(e.Context(), client.Call{Args: strings.Fields(args), Inputs: inputs}, &out)
	return out.String(), err
}

func TestUpper(t *testing.T) {
	e := registerGo(t, "upper")
	out, err := e.run("", e.put("a", strings.Repeat("`az{ Zoë\n", 100_000), nil))
	require.NoError(t, err)
	assert.True(t, strings.Repeat("`AZ{ ZOë\n", 100_000) == out)
}

func TestLinecount(t *testing.T) {
	e := registerGo(t, "linecount")
	a := e.put("a", strings.Repeat("x\n", 200_000), client.Attrs{"catalyst": client.String("Pt"), "yield": client.Int(3)})
	empty, b := e.put("empty", "", nil), e.put("b", "1\n2\n3\n", nil)
	out, err := e.run("name catalyst yield", a, empty, b.Part(2, 99))
	require.NoError(t, err)
	assert.Equal(t, fmt.Sprintf("%v\t200000\ta\tPt\t3\n%v\t0\tempty\t-\t-\n%v\t2\tb\t-\t-\n", a.ID(), empty.ID(), b.ID()), out)
}

func TestCSelect(t *testing.T) {
	t.Parallel()
	program, err := wasmbuild.CSource(t.Context(), functions.CSelect)
	if errors.Is(err, wasmbuild.ErrNoToolchain) {
		systemtest.Missing(t, "%v", err)
	}
	e, data := register(t, program, err), make([]byte, 700_001)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	object := e.put("noise", string(data), nil)
	for _, bounds := range [][2]byte{{0, 1}, {100, 200}, {0, 255}, {255, 255}, {9, 8}} {
		out, err := e.run(fmt.Sprint(bounds[0], bounds[1]), object)
		require.NoError(t, err)
		want := slices.DeleteFunc(bytes.Clone(data), func(b byte) bool { return b < bounds[0] || b > bounds[1] })
		assert.True(t, string(want) == out, bounds)
	}
	_, err = e.run("0 256", object)
	assert.ErrorContains(t, err, "a bound is a number from 0 to 255")
}

func TestZstdReadsWhatPiecesCompress(t *testing.T) {
	zstd := exec.Command(systemtest.Tool(t, "zstd", "zstd"), "-d")
	e := example{T: t, partition: osdtest.New(t).Client.Partition(client.DefaultPartition)}
	compress, err := e.partition.LookupFunction(t.Context(), "compress")
	require.NoError(t, err)
	text, packed := strings.Repeat("minute,yield\n", 10_000), &bytes.Buffer{}
	_, err = compress.Run(t.Context(), client.Call{Inputs: []client.Input{e.put("a", text, nil)}, Split: 50_000}, packed)
	require.NoError(t, err)
	zstd.Stdin = packed
	out, err := zstd.Output()
	require.NoError(t, err)
	assert.True(t, text == string(out))
}
