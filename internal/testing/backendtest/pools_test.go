//go:build rados

package backendtest

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/testing/cephtest"
)

func addPool(t *testing.T, name, arguments string) {
	require.NoError(t, cephtest.Shared(t).AddPool(name, arguments))
}

func TestPlacedFilesAgainstASlice(t *testing.T) {
	t.Parallel()
	addPool(t, "placed", "2")
	p, random := newPool(t), rand.New(rand.NewPCG(5, 6))
	for _, placement := range []disk.Placement{{Pool: "placed"}, {StripeUnit: 4 << 10, StripeCount: 2}, {Pool: "placed", StripeUnit: 64 << 10, StripeCount: 5}} {
		var want []byte
		for range 2 {
			p.withFiles(t, func(fsys disk.FS) {
				file := must(fsys.CreateIn("data/0/1", placement))
				for range 15 {
					requireContent(t, file, want)
					want = changeAtRandom(t, random, file, want)
				}
				require.NoError(t, file.Close())
			})
		}
		p.withFiles(t, func(fsys disk.FS) { require.NoError(t, fsys.Remove("data/0/1")) })
	}
	_, namespace := p.pool.Split()
	assert.Empty(t, must(cephtest.Shared(t).Run("rados", "-p", "placed", "-N", namespace, "ls")))
}

func TestLocateNamesTheBytesAfterARename(t *testing.T) {
	t.Parallel()
	addPool(t, "located", "2")
	p, content := newPool(t), noise(20000)
	p.pool.DataPools = []string{"located"}
	_, namespace := p.pool.Split()
	p.withFiles(t, func(fsys disk.FS) {
		assert.Equal(t, []disk.Pool{{Name: cephtest.Pool, Replicas: 1}, {Name: "located", Replicas: 1}}, must(fsys.Pools()))
		file := must(fsys.CreateIn("data/0/1", disk.Placement{Pool: "located", StripeUnit: 4096, StripeCount: 3}))
		must(file.WriteAt(content, 0))
		require.NoError(t, file.Close())
		require.NoError(t, fsys.Rename("data/0/1", "data/0/2"))
		locations := must(fsys.Locate("data/0/2", disk.Range{Offset: 100, Length: 1 << 30}))
		require.Len(t, locations, 5)
		var found []byte
		for _, l := range locations {
			assert.Equal(t, []int{0}, l.OSDs)
			object := must(cephtest.Shared(t).Run("rados", "-p", l.Pool, "-N", namespace, "get", l.Object, "-"))
			found = append(found, object[l.ObjectOffset:][:l.Length]...)
		}
		assert.Equal(t, "located", locations[0].Pool)
		assert.True(t, bytes.Equal(content[100:], found))
	})
}

func TestUnfitPoolsAreRefused(t *testing.T) {
	t.Parallel()
	addPool(t, "appendonly", "1 1 erasure")
	p := newPool(t)
	for pool, reason := range map[string]string{"nowhere": `no pool "nowhere"`, "appendonly": "allow_ec_overwrites"} {
		offering := p
		offering.pool.DataPools = []string{pool}
		_, err := offering.open()
		assert.ErrorContains(t, err, reason)
		p.withFiles(t, func(fsys disk.FS) {
			_, err := fsys.CreateIn("data/0/1", disk.Placement{Pool: pool})
			assert.ErrorContains(t, err, reason)
		})
	}
}

func TestASilentPoolLeavesTheRestAlone(t *testing.T) {
	t.Parallel()
	addPool(t, "silent", "1")
	newPool(t).withFiles(t, func(fsys disk.FS) {
		silent, other := must(fsys.CreateIn("data/0/1", disk.Placement{Pool: "silent"})), must(fsys.Create("data/0/2"))
		must(silent.WriteAt([]byte("before"), 0))
		// The cluster has only one OSD.
		require.NoError(t, cephtest.Shared(t).Script("ceph osd pool set silent size 2", "ceph osd pool set silent min_size 2"))

		var waiting sync.WaitGroup
		waiting.Go(func() {
			var err error
			for giveUp := time.Now().Add(20 * time.Second); err == nil && time.Now().Before(giveUp); {
				_, err = silent.WriteAt([]byte("during"), 0)
			}
			assert.ErrorIs(t, err, disk.ErrUnreachable)
		})
		must(other.WriteAt([]byte("other"), 0))
		waiting.Wait()
		_, err := silent.ReadAt(make([]byte, 6), 0)
		assert.ErrorIs(t, err, disk.ErrUnreachable)
		assert.ErrorContains(t, err, "placement group", "it is refused without another wait")
		requireContent(t, other, []byte("other"))
	})
}
