package backendtest

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/daemon"
	"osdtarget/internal/disk"
	"osdtarget/internal/migrate"
	"osdtarget/internal/model"
	"osdtarget/osdcmd/wire"
)

func copyStore(ctx context.Context, t *testing.T, from, to place, progress func(int64)) (totals migrate.Totals, err error) {
	from.withFiles(t, func(source disk.FS) {
		var plan *migrate.Plan
		if plan, err = migrate.Prepare(ctx, source); err == nil {
			to.withFiles(t, func(destination disk.FS) { totals, err = plan.Totals, plan.CopyTo(ctx, destination, progress) })
		}
	})
	return totals, err
}

func TestMigrateThereAndBack(t *testing.T) {
	onEachBackend(t, func(t *testing.T, there place) {
		here, back, random := backends["folder"](t), backends["folder"](t), rand.New(rand.NewPCG(5, 6))
		// Without a capacity of its own, a store has that of its place.
		format := model.Command{Request: wire.Request{CDB: wire.CDB{Action: wire.FormatOSD, Length: 1 << 30}}}
		checker := useModel(t, here, nil, random, 200, format)
		for _, trip := range [][2]place{{here, there}, {there, back}} {
			var done atomic.Int64
			totals, err := copyStore(t.Context(), t, trip[0], trip[1], func(n int64) { done.Add(n) })
			require.NoError(t, err)
			assert.Equal(t, totals.Bytes, done.Load())
			useModel(t, trip[1], checker, random, 100)
		}
		_, err := copyStore(t.Context(), t, here, there, nil)
		assert.ErrorIs(t, err, migrate.ErrHasStore)
		_, err = copyStore(t.Context(), t, backends["folder"](t), there, nil)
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
		_, err := copyStore(ctx, t, here, there, func(int64) { interrupt() })
		require.ErrorIs(t, err, context.Canceled)
		_, err = daemon.Start(daemon.Config{Dir: there.dir, Rados: there.pool})
		require.ErrorIs(t, err, disk.ErrUnfinished)

		totals, err := copyStore(t.Context(), t, here, there, func(int64) {})
		require.NoError(t, err)
		assert.Less(t, totals.Bytes, int64(32<<20), "the hole is not copied")
		there.withPartition(t, func(p *client.Partition) {
			got := make([]byte, len(data))
			must(p.Object(0x20000).Data(t.Context()).ReadAt(got, far))
			assert.True(t, bytes.Equal(data, got))
		})
	})
}
