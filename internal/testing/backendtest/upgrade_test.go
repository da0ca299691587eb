package backendtest

import (
	"archive/zip"
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/storage/disk"
)

// testdata/stores/write-v1-samples says what the sample holds.
func TestAKilledStoreOfFormat1OpensWhole(t *testing.T) {
	onEachBackend(t, func(t *testing.T, there place) {
		there.withFiles(t, func(fsys disk.FS) { unpack(t, "../../../testdata/stores/v1-killed.zip", fsys) })
		text := func(word string, length int) string { return strings.Repeat(word+"\n", length)[:length] }
		large, late := text("large", 1_200_000), text("late", 600_000)
		contents := map[string]string{
			"small":  text("small", 100) + text("more", 10),
			"large":  large[:600_000] + string(make([]byte, 5000)) + large[605_000:],
			"sparse": text("start", 5000) + string(make([]byte, 1_995_000)) + text("end", 5000),
			"notes":  text("third", 300),
			"late":   late[:10] + late[1010:],
		}
		for _, mark := range []string{"once", "twice"} {
			there.withPartition(t, func(p *client.Partition) {
				for name, want := range contents {
					var got strings.Builder
					must(must(p.Lookup(t.Context(), name)).Download(t.Context(), &got))
					assert.True(t, want == got.String(), name)
				}
				assert.Equal(t, client.String("blue"), must(must(p.Lookup(t.Context(), "small")).Get(t.Context(), "colour"))["colour"])
				must(must(p.Lookup(t.Context(), "late")).Data(t.Context()).WriteAt([]byte(mark), 0))
				contents["late"] = mark + contents["late"][len(mark):]
			})
		}
	})
}

func unpack(t *testing.T, path string, fsys disk.FS) {
	archive := must(zip.OpenReader(path))
	for _, entry := range archive.File {
		if !entry.FileInfo().IsDir() {
			file := must(fsys.Create(entry.Name))
			_, err := file.WriteAt(must(fs.ReadFile(archive, entry.Name)), 0)
			require.NoError(t, errors.Join(err, file.Sync(), file.Close()))
		}
	}
	require.NoError(t, errors.Join(fsys.SyncAll(), archive.Close()))
}
