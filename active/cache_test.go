package active_test

import (
	"crypto/sha256"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
)

// doNothing is the least WASI command: it exports an empty _start.
const doNothing = "\x00asm\x01\x00\x00\x00" + "\x01\x04\x01\x60\x00\x00" + "\x03\x02\x01\x00" +
	"\x07\x0a\x01\x06_start\x00\x00" + "\x0a\x04\x01\x02\x00\x0b"

func TestTheCacheStaysWithARenamedFolder(t *testing.T) {
	store := filepath.Join(t.TempDir(), "store")
	engine, err := active.NewEngine(active.Limits{}, filepath.Join(store, "cache"))
	require.NoError(t, err)
	require.NoError(t, os.Rename(store, store+".old"))
	require.NoError(t, os.MkdirAll(filepath.Join(store, "cache", "of another"), 0o700))

	slot, err := engine.Reserve(t.Context())
	require.NoError(t, err)
	code := func() ([]byte, error) { return []byte(doNothing), nil }
	require.NoError(t, slot.Compile(t.Context(), active.Function{Digest: sha256.Sum256([]byte(doNothing)), Code: code}))
	slot.Release()
	assert.DirExists(t, filepath.Join(store+".old", "cache"))

	require.NoError(t, engine.Close())
	assert.NoDirExists(t, filepath.Join(store+".old", "cache"))
	left, err := filepath.Glob(filepath.Join(store, "cache", "*"))
	require.NoError(t, err)
	assert.Equal(t, []string{filepath.Join(store, "cache", "of another")}, left)
}
