//go:build rados

package backendtest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/storage/rados"
	"osdtarget/internal/testing/cephtest"
)

// The data pools of a cluster of three, besides [cephtest.Pool] with its three replicas.
const singlePool, codedPool = "single", "coded"

func startThreeOSDs(t testing.TB) *cephtest.Cluster {
	cluster := cephtest.Start(t, 3)
	require.NoError(t, cluster.Script("ceph osd erasure-code-profile set two-one k=2 m=1 crush-failure-domain=osd"))
	require.NoError(t, cluster.AddPool(singlePool, "8 8 replicated --size 1"))
	require.NoError(t, cluster.AddPool(codedPool, "4 4 erasure two-one"))
	require.NoError(t, cluster.Script("ceph osd pool set "+codedPool+" allow_ec_overwrites true",
		"rados -p "+singlePool+" ls", "rados -p "+codedPool+" ls")) // which wait until the pools serve
	return cluster
}

func newPoolIn(t testing.TB, cluster *cephtest.Cluster) place {
	return place{t.TempDir(), rados.Config{Pool: cephtest.NewPool(), ConfFile: cluster.Conf, DataPools: []string{singlePool, codedPool}}}
}

// The cluster keeps two processors busy, so this test runs alone.
func TestOnThreeOSDs(t *testing.T) {
	cluster := startThreeOSDs(t)
	t.Run("data goes where its locker says", func(t *testing.T) { testPlacement(t, cluster) })
	t.Run("an OSD is killed", func(t *testing.T) { testAKilledOSD(t, cluster) })
}

func newLocker(t *testing.T, s server, name string, placement client.Placement) *client.Partition {
	locker, _, err := s.device.EnsurePartition(t.Context(), name, placement.Attrs())
	require.NoError(t, err)
	return locker
}

func locate(t *testing.T, o *client.Object) (locations []client.Location) {
	for l, err := range o.Locate(t.Context()) {
		require.NoError(t, err)
		locations = append(locations, l)
	}
	return locations
}

// contents is what some objects must hold, by name.
type contents map[string][]byte

func (c contents) put(t *testing.T, p *client.Partition) {
	for name, data := range c {
		must(p.Put(t.Context(), name, bytes.NewReader(data), nil))
	}
}

func (c contents) requireIn(t *testing.T, p *client.Partition) {
	for name, data := range c {
		got, err := server{Partition: p}.read(t.Context(), name)
		require.NoError(t, err, name)
		require.True(t, got == string(data), name)
	}
}

// fillInEveryWay returns what it has stored.
func fillInEveryWay(t *testing.T, locker, other *client.Partition) contents {
	ctx, want := t.Context(), contents{"large": noise(5 << 20), "small": noise(5000), "tiny": noise(9)}
	want.put(t, locker)
	want.put(t, other)
	batch := locker.NewAtomicBatch()
	want["batched"], want["versioned"] = noise(300), noise(100_000)
	batch.Create("batched", want["batched"], nil)
	must(batch.Commit(ctx))
	must(locker.Put(ctx, "versioned", bytes.NewReader(want["versioned"]), client.Attrs{"versioned": client.Int(1)}))
	must(must(locker.Lookup(ctx, "small")).Fork(1).Write(client.Key(2), noise(70_000)).Do(ctx))
	for _, name := range []string{"large", "small"} {
		want["copied "+name] = want[name]
		must(locker.Copy(ctx, client.AnyID, client.Attrs{"name": client.String("copied " + name)}, client.Source{Object: must(other.Lookup(ctx, name))}))
	}
	large := must(locker.Lookup(ctx, "large"))
	packed := must(must(locker.LookupFunction(ctx, "compress")).Put(ctx, client.Call{Inputs: []client.Input{large}}, "packed", nil))
	want["unpacked"] = want["large"]
	must(must(locker.LookupFunction(ctx, "decompress")).Put(ctx, client.Call{Inputs: []client.Input{packed}}, "unpacked", nil))
	return want
}

func testPlacement(t *testing.T, cluster *cephtest.Cluster) {
	ctx, p := t.Context(), newPoolIn(t, cluster)
	target := serve(t, p)
	assert.Equal(t, []client.Pool{{Name: cephtest.Pool, Replicas: 3}, {Name: singlePool, Replicas: 1}, {Name: codedPool, DataChunks: 2, CodingChunks: 1}},
		must(target.device.Pools(ctx)))
	coded := newLocker(t, target, "coded", client.Placement{Pool: codedPool, StripeUnit: 64 << 10, StripeCount: 3})
	want := fillInEveryWay(t, coded, newLocker(t, target, "single", client.Placement{Replicas: 1}))
	snapshot, clone := must(coded.Snapshot(ctx, client.AnyID, nil)), must(coded.Clone(ctx, client.AnyID, nil))
	for _, name := range []string{"large", "small"} { // the same bytes again, which the clone must now keep for itself
		must(must(clone.Lookup(ctx, name)).Data(ctx).WriteAt(want[name][100:len(want[name])/2], 100))
	}
	requirePlaced := func(p place, s server) {
		for _, id := range []client.ID{coded.ID(), snapshot.ID(), clone.ID()} {
			locker := s.device.Partition(id)
			want.requireIn(t, locker)
			for name := range want {
				for _, l := range locate(t, must(locker.Lookup(ctx, name))) {
					require.Equal(t, codedPool, l.Pool, name)
					require.ElementsMatch(t, []int{0, 1, 2}, l.OSDs)
				}
			}
		}
		// Ceph's own tool finds the fifth stripe unit where locate says, and no data at all in the store's own pool.
		fifth := locate(t, must(s.device.Partition(coded.ID()).Lookup(ctx, "large")))[4]
		_, namespace := p.pool.Split()
		stored := filepath.Join(t.TempDir(), "stored")
		must(cluster.Run("rados", "-p", fifth.Pool, "-N", namespace, "get", fifth.Object, stored))
		assert.EqualValues(t, 64<<10, fifth.ObjectOffset)
		assert.True(t, bytes.Equal(want["large"][4*64<<10:][:64<<10], must(os.ReadFile(stored))[fifth.ObjectOffset:][:fifth.Length]))
		assert.NotContains(t, must(cluster.Run("rados", "-p", cephtest.Pool, "-N", namespace, "ls")), "stripe:data/")
		s.stop(t)
	}
	requirePlaced(p, target)

	back, folder := newPoolIn(t, cluster), filepath.Join(t.TempDir(), "store")
	run := func(line string, args ...any) (string, error) {
		output, err := exec.Command(program(), strings.Fields(fmt.Sprintf(line+" --ceph-conf "+cluster.Conf, args...))...).CombinedOutput()
		return string(output), err
	}
	mustRun := func(line string, args ...any) {
		output, err := run(line, args...)
		require.NoError(t, err, output)
	}
	mustRun("check --rados-pool %s", p.pool.Pool)
	mustRun("migrate %s %s", p.pool, folder)
	refusal, err := run("migrate %s %s --rados-data-pool %s", folder, back.pool, singlePool)
	require.Error(t, err)
	assert.Contains(t, refusal, codedPool)
	mustRun("migrate %s %s --rados-data-pool %s --rados-data-pool %s", folder, back.pool, singlePool, codedPool)
	requirePlaced(back, serve(t, back))
}
