package sandbox

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/wasmtest"
)

func newPool(t *testing.T, cacheDir string) *Pool {
	pool, err := NewPool(cacheDir, 16<<20)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, pool.Close()) })
	return pool
}

func noFiles(string) ([]byte, bool, error) { return nil, false, fs.ErrNotExist }

func run(ctx context.Context, pool *Pool, code []byte, in io.Reader) (string, error) {
	w, err := pool.Load(ctx, sha256.Sum256(code), func() ([]byte, error) { return code, nil })
	if err != nil {
		return "", err
	}
	defer w.Release()
	var out strings.Builder
	_, err = w.Run(ctx, nil, in, &out, noFiles)
	return out.String(), err
}

func assertWorks(t *testing.T, pool *Pool) {
	t.Helper()
	out, err := run(t.Context(), pool, wasmtest.Cat(), strings.NewReader("hello"))
	assert.NoError(t, err)
	assert.Equal(t, "hello", out)
}

func TestInputOfAnyLengthComesThroughWhole(t *testing.T) {
	pool := newPool(t, "")
	for _, length := range []int{0, 1, chunkLen - 1, chunkLen, chunkLen + 1, 3 * chunkLen} {
		input := strings.Repeat("0123456", length/7+1)[:length]
		out, err := run(t.Context(), pool, wasmtest.Cat(), strings.NewReader(input))
		require.NoError(t, err)
		assert.True(t, input == out, "%d bytes came back as %d", length, len(out))
	}
}

func TestAWorkerKeepsItsFunction(t *testing.T) {
	pool := newPool(t, "")
	assertWorks(t, pool)
	w, err := pool.Load(t.Context(), sha256.Sum256(wasmtest.Cat()), func() ([]byte, error) { return nil, errors.New("asked again") })
	require.NoError(t, err)
	w.Release()
}

func TestAWorkerThatDiedWhileIdleIsReplaced(t *testing.T) {
	pool := newPool(t, "")
	assertWorks(t, pool)
	require.NoError(t, pool.idle[0].process.Kill())
	<-pool.idle[0].exited
	assertWorks(t, pool)
}

func TestAFaultSaysWhyAndLeavesThePoolWorking(t *testing.T) {
	pool := newPool(t, "")
	for reason, code := range map[string][]byte{
		"is no WASI command":              []byte("plain text"),
		"which is not in WASI preview 1":  wasmtest.Foreign(),
		"exited with status 3: two lines": wasmtest.CatThenFail(2),
		"passed its memory limit of 16 MiB (serve --fn-max-memory) and trapped: unreachable": wasmtest.GrowMemory(),
		"is a component, as for WASI preview 2":                                              []byte("\x00asm\x0d\x00\x01\x00"),
	} {
		_, err := run(t.Context(), pool, code, strings.NewReader("two\nlines\n"))
		assert.ErrorAs(t, err, new(Fault))
		assert.ErrorContains(t, err, reason)
		assertWorks(t, pool)
	}
}

func TestFailedInputIsNoFaultOfTheFunction(t *testing.T) {
	pool, broken := newPool(t, ""), errors.New("broken")
	_, err := run(t.Context(), pool, wasmtest.Cat(), iotest.ErrReader(broken))
	assert.Equal(t, broken, err)
	assertWorks(t, pool)
}

func TestAnEndlessFunctionDiesWithItsContext(t *testing.T) {
	pool, code := newPool(t, ""), wasmtest.Spin()
	w, err := pool.Load(t.Context(), sha256.Sum256(code), func() ([]byte, error) { return code, nil })
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = w.Run(ctx, nil, strings.NewReader(""), io.Discard, noFiles)
	assert.Error(t, err)
	<-w.exited
	w.Release()
	assert.Empty(t, pool.idle)
	assertWorks(t, pool)
}

func TestTheCacheLastsOnlyAsLongAsThePool(t *testing.T) {
	cacheDir := filepath.Join(t.TempDir(), "compiled")
	require.NoError(t, os.MkdirAll(filepath.Join(cacheDir, "stale"), 0o700))
	pool := newPool(t, cacheDir)
	assert.NoDirExists(t, filepath.Join(cacheDir, "stale"))
	assertWorks(t, pool)
	assert.DirExists(t, cacheDir)
	require.NoError(t, pool.Close())
	assert.NoDirExists(t, cacheDir)
}

func TestWorkersDoNotInheritSecrets(t *testing.T) {
	t.Setenv("OSDTARGET_CHAP_FILE", "secrets")
	assert.NotContains(t, workerEnvironment(), "OSDTARGET_CHAP_FILE=secrets")
}

func TestAMessagePastTheLimitIsRefused(t *testing.T) {
	l := link{conn: new(bytes.Buffer)}
	require.NoError(t, l.send(msgOutput, []byte("four")))
	require.NoError(t, l.send(msgOutput, []byte("eleven more")))
	kind, payload, err := l.receive(4)
	require.NoError(t, err)
	assert.Equal(t, msgOutput, kind)
	assert.Equal(t, "four", string(payload))
	_, _, err = l.receive(4)
	assert.ErrorContains(t, err, "11 bytes is past the limit")
}
