package disk_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
)

func TestSpindleChargesForBytesAndSeeks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys, buffer := disk.Spindle(simdisk.New(), "data", 1_000_000, 8*time.Millisecond), make([]byte, 10_000)
		files := map[string]disk.File{}
		for _, name := range []string{"data/a", "data/b", "attrs.db"} {
			file, err := fsys.Create(name)
			require.NoError(t, err)
			files[name] = file
		}
		write := func(name string, offset int64) {
			_, err := files[name].WriteAt(buffer, offset)
			assert.NoError(t, err)
		}
		takes := func(milliseconds time.Duration, what string, do func()) {
			start := time.Now()
			do()
			assert.Equal(t, milliseconds*time.Millisecond, time.Since(start), what)
		}
		takes(18, "the first", func() { write("data/a", 0) })
		takes(10, "in sequence", func() { write("data/a", 10_000) })
		takes(0, "no data", func() { write("attrs.db", 0) })
		takes(18, "another file", func() { write("data/b", 20_000) })
		takes(18, "a read further back", func() {
			_, err := files["data/b"].ReadAt(buffer, 0)
			assert.NoError(t, err)
		})
		takes(36, "two at once", func() {
			var both sync.WaitGroup
			both.Go(func() { write("data/a", 0) })
			both.Go(func() { write("data/b", 0) })
			both.Wait()
		})
	})
}
