package disk_test

import (
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
)

// must is for calls whose failure is not what the test is about.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func put(t *testing.T, fsys disk.FS, name, content string) {
	t.Helper()
	file := must(fsys.Create(name))
	must(file.WriteAt([]byte(content), 0))
	require.NoError(t, file.Close())
}

func content(t *testing.T, fsys disk.FS, name string) string {
	t.Helper()
	file, err := fsys.Open(name)
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	return string(must(io.ReadAll(io.NewSectionReader(file, 0, must(file.Size())))))
}

func openFolder(t *testing.T, path string) disk.FS {
	fsys := must(disk.OpenFolder(path))
	t.Cleanup(func() { _ = fsys.Close() }) // some tests close it sooner
	return fsys
}
