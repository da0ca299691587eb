package backendtest

import (
	"bytes"
	"context"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/server/daemon"
	"osdtarget/internal/server/migrate"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
)

func copyStore(ctx context.Context, t *testing.T, from, to place, observer migrate.Observer) (result migrate.Result, err error) {
	from.withFiles(t, func(files disk.FS) {
		var source migrate.Source
		if source, err = migrate.Stopped(files); err == nil {
			to.withFiles(t, func(destination disk.FS) { result, err = source.CopyTo(ctx, destination, observer) })
		}
	})
	return result, err
}

func TestMigrateThereAndBack(t *testing.T) {
	onEachBackend(t, func(t *testing.T, there place) {
		here, back, random := backends["folder"](t), backends["folder"](t), rand.New(rand.NewPCG(5, 6))
		// Without a capacity of its own, a store has that of its place.
		format := model.Command{Request: wire.Request{CDB: wire.CDB{Action: wire.FormatOSD, Length: 1 << 30}}}
		checker := useModel(t, here, nil, random, 200, format)
		for _, trip := range [][2]place{{here, there}, {there, back}} {
			var done, total uint64
			result, err := copyStore(t.Context(), t, trip[0], trip[1], migrate.Observer{Copying: func(d, t uint64) { done, total = d, t }})
			require.NoError(t, err)
			assert.Zero(t, result.Faults)
			assert.EqualValues(t, result.Bytes, done)
			assert.Equal(t, total, done)
			useModel(t, trip[1], checker, random, 100)
		}
		_, err := copyStore(t.Context(), t, here, there, migrate.Observer{})
		assert.ErrorIs(t, err, migrate.ErrHasStore)
		_, err = copyStore(t.Context(), t, backends["folder"](t), there, migrate.Observer{})
		assert.ErrorIs(t, err, migrate.ErrNoStore)
	})
}

func TestAnInterruptedCopyNeverOpens(t *testing.T) {
	onEachBackend(t, func(t *testing.T, there place) {
		const far = 1 << 40
		here, data := backends["folder"](t), noise(9<<20)
		here.withPartition(t, func(p *client.Partition) {
			must(must(p.Create(t.Context(), 0x20000, nil)).Data(t.Context()).WriteAt(data, far))
		})
		ctx, interrupt := context.WithCancel(t.Context())
		_, err := copyStore(ctx, t, here, there, migrate.Observer{Copying: func(_, _ uint64) { interrupt() }})
		require.ErrorIs(t, err, context.Canceled)
		_, err = daemon.Start(daemon.Config{Dir: there.dir, Rados: there.pool})
		require.ErrorIs(t, err, disk.ErrUnfinished)

		result, err := copyStore(t.Context(), t, here, there, migrate.Observer{})
		require.NoError(t, err)
		assert.Less(t, result.Bytes, int64(32<<20), "the hole is not copied")
		there.withPartition(t, func(p *client.Partition) {
			got := make([]byte, len(data))
			must(p.Object(0x20000).Data(t.Context()).ReadAt(got, far))
			assert.True(t, bytes.Equal(data, got))
		})
	})
}
