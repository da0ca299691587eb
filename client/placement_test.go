package client_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

var somePools = []disk.Pool{{Name: "own", Replicas: 2}, {Name: "safe", Replicas: 3}, {Name: "also", Replicas: 3}, {Name: "cold", DataChunks: 2, CodingChunks: 1}}

// inProcess hands commands straight to a device.
type inProcess struct{ *osdcmd.Device }

func (d inProcess) Do(ctx context.Context, command *scsi.Command) (scsi.Result, error) {
	return d.Execute(ctx, command), nil
}

// withPools returns a client of a device whose medium offers pools.
func withPools(t *testing.T, pools ...disk.Pool) (context.Context, *client.Client) {
	t.Parallel()
	medium := simdisk.New()
	medium.Offer(pools...)
	osd := client.New(inProcess{must(osdcmd.OpenOn(medium, "store", osdcmd.Options{}))})
	t.Cleanup(func() { assert.NoError(t, osd.Close()) })
	return t.Context(), osd
}

// poolOf writes an object to a partition, and returns where its data went.
func poolOf(ctx context.Context, p *client.Partition) string {
	object := must(p.Create(ctx, client.AnyID, nil))
	must(object.Data(ctx).WriteAt(noise(1<<20), 0))
	return must(collect(object.Locate(ctx)))[0].Pool
}

func TestAPlacementIsResolvedToAPool(t *testing.T) {
	ctx, osd := withPools(t, somePools...)
	assert.Equal(t, "[own (2 replicas) safe (3 replicas) also (3 replicas) cold (erasure code 2+1)]", fmt.Sprint(must(osd.Pools(ctx))))
	for i, c := range []struct {
		asked, kept client.Placement
		pool        string
	}{
		{pool: "own"},
		{asked: client.Placement{Pool: "own"}, pool: "own"},
		{asked: client.Placement{Replicas: 2}, kept: client.Placement{Replicas: 2}, pool: "own"},
		{asked: client.Placement{Replicas: 3}, kept: client.Placement{Pool: "safe", Replicas: 3}, pool: "safe"},
		{asked: client.Placement{Pool: "also", Replicas: 3}, kept: client.Placement{Pool: "also", Replicas: 3}, pool: "also"},
		{asked: client.Placement{Pool: "cold"}, kept: client.Placement{Pool: "cold"}, pool: "cold"},
		{asked: client.Placement{StripeUnit: 1 << 20, StripeCount: 4}, kept: client.Placement{StripeUnit: 1 << 20, StripeCount: 4}, pool: "own"},
	} {
		created := must(osd.CreatePartition(ctx, client.AnyID, c.asked.Attrs()))
		for _, p := range []*client.Partition{created, ensured(osd.EnsurePartition(ctx, fmt.Sprint(i), c.asked.Attrs()))} {
			assert.Equal(t, c.kept, must(p.Placement(ctx)))
			assert.Equal(t, c.pool, poolOf(ctx, p))
		}
	}
}

func TestAPlacementThatCannotBeMetCreatesNothing(t *testing.T) {
	ctx, osd := withPools(t, somePools...)
	const offer = "on offer: own (2 replicas), safe (3 replicas), also (3 replicas), cold (erasure code 2+1)"
	for asked, words := range map[client.Placement]string{
		{Replicas: 1}:               offer,
		{Pool: "nowhere"}:           offer,
		{Pool: "cold", Replicas: 3}: offer,
		{StripeUnit: 100000}:        "power of two",
		{StripeCount: 1 << 20}:      "stripe count",
	} {
		_, createErr := osd.CreatePartition(ctx, client.AnyID, asked.Attrs())
		_, _, ensureErr := osd.EnsurePartition(ctx, "new", asked.Attrs())
		for _, err := range []error{createErr, ensureErr} {
			assert.ErrorIs(t, err, client.ErrPlacement)
			assert.ErrorContains(t, err, words)
		}
	}
	assert.Equal(t, []string{"default"}, column(t, "name", osd.Partitions(ctx, "name")))
}

func TestALongOfferIsCutBetweenPools(t *testing.T) {
	var pools []disk.Pool
	for i := range 20 {
		pools = append(pools, disk.Pool{Name: fmt.Sprint("pool-", i), Replicas: 2})
	}
	ctx, osd := withPools(t, pools...)
	_, err := osd.CreatePartition(ctx, client.AnyID, client.Placement{Pool: "a-name-that-is-much-longer-than-most", Replicas: 3}.Attrs())
	assert.ErrorContains(t, err, "pool-3 (2 replicas) and 16 more (see info)")
}

func TestAPartitionThatIsFoundMustHaveThePlacement(t *testing.T) {
	ctx, osd := withPools(t, somePools...)
	vault := ensured(osd.EnsurePartition(ctx, "vault", client.Placement{Pool: "also", StripeCount: 4}.Attrs()))
	for _, asked := range []client.Placement{{}, {Pool: "also"}, {Replicas: 3}, {StripeCount: 4}} {
		assert.Equal(t, vault.ID(), ensured(osd.EnsurePartition(ctx, "vault", asked.Attrs())).ID())
	}
	for _, asked := range []client.Placement{{Pool: "safe"}, {Pool: "own"}, {Replicas: 2}, {StripeCount: 2}, {StripeUnit: 1 << 20}} {
		_, _, err := osd.EnsurePartition(ctx, "vault", asked.Attrs())
		assert.ErrorIs(t, err, client.ErrPlacement)
		assert.ErrorContains(t, err, "exists with another placement")
	}
}

func TestAPlacementIsFixedAndInherited(t *testing.T) {
	ctx, osd := withPools(t, somePools...)
	want := client.Placement{Pool: "safe", Replicas: 3, StripeUnit: 1 << 20, StripeCount: 2}
	vault := must(osd.CreatePartition(ctx, client.AnyID, want.Attrs()))
	for key, value := range want.Attrs() {
		assert.ErrorIs(t, vault.Set(ctx, client.Attrs{key: value}), client.ErrPlacement)
		assert.ErrorIs(t, vault.Set(ctx, client.Attrs{key: {}}), client.ErrPlacement)
	}
	other := client.Placement{Pool: "cold"}.Attrs()
	_, err := vault.Snapshot(ctx, client.AnyID, other)
	assert.ErrorIs(t, err, client.ErrPlacement)
	_, err = vault.Clone(ctx, client.AnyID, other)
	assert.ErrorIs(t, err, client.ErrPlacement)

	snapshot, clone := must(vault.Snapshot(ctx, client.AnyID, nil)), must(vault.Clone(ctx, client.AnyID, nil))
	assert.Equal(t, "safe", poolOf(ctx, clone))
	require.NoError(t, snapshot.Refresh(ctx))
	require.NoError(t, snapshot.Restore(ctx))
	require.NoError(t, clone.Refresh(ctx))
	require.NoError(t, clone.Detach(ctx))
	for _, p := range []*client.Partition{vault, snapshot, clone} {
		assert.Equal(t, want, must(p.Placement(ctx)))
	}
	assert.Equal(t, "safe", poolOf(ctx, vault))
	assert.Equal(t, "safe", poolOf(ctx, clone))
}

func TestAFolderOffersNoPlacement(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	assert.Empty(t, must(osd.Pools(ctx)))
	for _, asked := range []client.Placement{{Replicas: 1}, {Pool: "safe"}, {StripeUnit: 1 << 20}, {StripeCount: 2}} {
		_, _, err := osd.EnsurePartition(ctx, "vault", asked.Attrs())
		assert.ErrorIs(t, err, client.ErrPlacement)
		assert.ErrorContains(t, err, "--rados-data-pool")
	}
}

func TestLocateGivesEveryPageThroughTheTunnel(t *testing.T) {
	t.Parallel()
	ctx, p := t.Context(), (&link{tunnelled: true}).open(t)
	object := must(p.Create(ctx, client.AnyID, nil))
	assert.Empty(t, must(collect(object.Locate(ctx))))
	const pieces, apart = 2 * wire.MaxLocations, 1 << 16
	for i := range int64(pieces) {
		must(object.Data(ctx).WriteAt([]byte("piece"), i*apart))
	}
	locations := must(collect(object.Locate(ctx)))
	require.Len(t, locations, pieces)
	for i, l := range locations {
		assert.Equal(t, [2]int64{int64(i) * apart, 5}, [2]int64{l.Offset, l.Length})
		assert.NotEmpty(t, l.Object)
	}
	_, err := collect(p.Object(object.ID() + 1).Locate(ctx))
	assert.ErrorIs(t, err, client.ErrNotExist)
}
