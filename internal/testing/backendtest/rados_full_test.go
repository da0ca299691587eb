//go:build rados

package backendtest

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/testing/cephtest"
)

// setFull moves the cluster's full ratio, so a test that calls it runs alone.
// A quota sets the same flag on a pool, but only in a cluster that has a manager.
func setFull(t *testing.T, full bool) {
	cluster := cephtest.Shared(t)
	for level, ratio := range map[string]string{"nearfull": "0.85", "backfillfull": "0.9", "full": "0.95"} {
		if full {
			ratio = "0.0001"
		}
		must(cluster.Run("ceph", "osd", "set-"+level+"-ratio", ratio))
	}
	if full {
		t.Cleanup(func() { setFull(t, false) })
	}
	require.Eventually(t, func() bool {
		return strings.Contains(must(cluster.Run("ceph", "osd", "pool", "ls", "detail")), ",full") == full
	}, patience, 500*time.Millisecond)
}

func TestAFullPoolReadsRemovesAndFailsOver(t *testing.T) {
	ctx, big := t.Context(), noise(5<<20)
	p := newPool(t)
	target := serve(t, p)
	const notes, noteLen, maxTakenWhenFull = 200, 30000, 300
	note := func(i int) string { return strings.Repeat(fmt.Sprintf("%06d", i), noteLen/6) }
	create := func(i int) error {
		_, err := target.Create(ctx, client.AnyID, client.Attrs{"name": client.String(fmt.Sprint(i)), "note": client.String(note(i))})
		return err
	}
	for i := range notes {
		require.NoError(t, create(i))
	}
	for _, name := range []string{"kept", "before", "after"} {
		must(target.Put(ctx, name, bytes.NewReader(big), nil))
	}

	setFull(t, true)
	_, err := must(target.Lookup(ctx, "kept")).Append(ctx, big)
	require.ErrorIs(t, err, client.ErrNoSpace)
	err = nil
	for i := 0; i < maxTakenWhenFull && err == nil; i++ {
		err = create(notes + i)
	}
	require.ErrorIs(t, err, client.ErrNoSpace, "attributes must stop growing")
	readAndRemove := func(name string) {
		for i := range notes {
			require.True(t, must(must(target.Lookup(ctx, fmt.Sprint(i))).Get(ctx, "note"))["note"].String() == note(i))
		}
		assert.True(t, must(target.read(ctx, "kept")) == string(big))
		require.NoError(t, must(target.Lookup(ctx, name)).Remove(ctx))
	}
	readAndRemove("before")
	target.kill()
	target = serve(t, p)
	require.ErrorIs(t, create(-1), client.ErrNoSpace)
	readAndRemove("after")
	pool, namespace := p.pool.Split()
	require.Eventually(t, func() bool { // only the two stripes of "kept" are left
		return strings.Count(must(cephtest.Shared(t).Run("rados", "-p", pool, "-N", namespace, "ls")), "stripe:data/") == 2
	}, patience, 200*time.Millisecond)

	setFull(t, false)
	require.Eventually(t, func() bool { return create(-1) == nil }, patience, 200*time.Millisecond)
	must(target.Put(ctx, "new", bytes.NewReader(big), nil))
	target.stop(t)
	assert.Empty(t, p.faults())
}

func TestAFullPoolTakesWritesToAReservedHole(t *testing.T) {
	p := newPool(t)
	p.withFiles(t, func(fsys disk.FS) {
		const reserved, unreserved = 4<<20 - 2, 9 << 20
		file := must(fsys.Create("data/0/1"))
		require.NoError(t, file.Truncate(10<<20))
		require.NoError(t, file.Reserve(reserved, 5))
		must(file.WriteAt(noise(1<<20), 0)) // enough to reach the ratio
		assert.True(t, fsys.HasRoom(1))
		setFull(t, true)
		require.Eventually(t, func() bool { return !fsys.HasRoom(1) }, patience, 200*time.Millisecond)
		must(file.WriteAt([]byte("patch"), reserved))
		assert.True(t, disk.IsFull(file.Reserve(unreserved, 5)))
	})
}
