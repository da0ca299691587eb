package disk

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSmallWritesReachTheFileEvenIfItWasCutMeanwhile(t *testing.T) {
	const length, offset = 1 << 16, 40_000
	dir := t.TempDir()
	fsys, err := OpenFolder(dir)
	require.NoError(t, err)
	file, err := FailStop(fsys).Create("journal")
	require.NoError(t, err)
	require.NoError(t, file.Allocate(length))
	ExpectSmallWrites(file, length)
	path := filepath.Join(dir, "journal")
	for _, text := range []string{"first", "after the cut"} {
		_, err = file.WriteAt([]byte(text), offset)
		require.NoError(t, err)
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, text, string(content[offset:][:len(text)]))
		require.NoError(t, os.Truncate(path, 0))
	}
	assert.NoError(t, file.Close())
	assert.NoError(t, fsys.Close())
}
