//go:build rados

package backendtest

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/testing/cephtest"
	"osdtarget/scsi"
)

// giveUpTime is far more than the second that docs/ceph.md allows, but less than a request's timeout.
const giveUpTime = 9 * time.Second

func testAKilledOSD(t *testing.T, cluster *cephtest.Cluster) {
	ctx, p := t.Context(), newPoolIn(t, cluster)
	target := serve(t, p)
	single, all := newLocker(t, target, "single", client.Placement{Replicas: 1}), contents{"small": noise(5000)}
	for i := range 24 {
		all[fmt.Sprint(i)] = noise(70_000 + i)
	}
	all.put(t, single)
	victim := locate(t, must(single.Lookup(ctx, "small")))[0].OSDs[0]
	lost, spared := contents{}, contents{}
	for name, data := range all {
		if slices.Contains(locate(t, must(single.Lookup(ctx, name)))[0].OSDs, victim) {
			lost[name] = data
		} else {
			spared[name] = data
		}
	}
	require.NotEmpty(t, spared)

	tripled, coded := newLocker(t, target, "tripled", client.Placement{Replicas: 3}), newLocker(t, target, "coded", client.Placement{Pool: codedPool})
	tripledLoad, codedLoad := startLoad(t, tripled), startLoad(t, coded)
	tripledLoad.await(t, 10)
	codedLoad.await(t, 10)
	cluster.OSDs[victim].Kill()

	waiting, cancel := context.WithTimeout(ctx, giveUpTime)
	defer cancel()
	var failing sync.WaitGroup
	small := must(single.Lookup(ctx, "small"))
	failures := make([]error, 2)
	failing.Go(func() { _, failures[0] = small.Data(waiting).ReadAt(make([]byte, 10), 0) })
	failing.Go(func() { _, failures[1] = single.Put(waiting, "new", bytes.NewReader(noise(5000)), nil) }) // to the same pack
	tripledLoad.await(t, 20)
	codedLoad.await(t, 20)
	failing.Wait()
	for _, err := range failures {
		requireSense(t, scsi.MediumError, err)
	}

	inTripled, inCoded := tripledLoad.finish(t), codedLoad.finish(t)
	requireDegraded := func(s server) {
		inTripled.requireIn(t, s.device.Partition(tripled.ID()))
		inCoded.requireIn(t, s.device.Partition(coded.ID()))
		s.Partition = s.device.Partition(single.ID())
		spared.requireIn(t, s.Partition)
		waiting, cancel := context.WithTimeout(ctx, giveUpTime) // for all of them: after one timeout the rest fail at once
		defer cancel()
		for name := range lost {
			got, err := s.read(waiting, name)
			requireSense(t, scsi.MediumError, err)
			assert.Empty(t, got)
		}
	}
	requireDegraded(target)
	target.kill()
	target = serve(t, p)
	requireDegraded(target)

	require.NoError(t, cluster.OSDs[victim].Start())
	target.Partition = target.device.Partition(single.ID())
	for name, data := range lost {
		target.awaitService(t, name, string(data))
	}
	_, err := target.Lookup(ctx, "new")
	assert.ErrorIs(t, err, client.ErrNotExist)
	target.stop(t)
	assert.Empty(t, p.faults())
}

// load stores small and large objects in a locker, and overwrites them, until it is stopped.
type load struct {
	stop     context.CancelFunc
	progress chan struct{} // ready after each object, and closed at the end
	stored   contents
	err      error
}

func startLoad(t *testing.T, locker *client.Partition) *load {
	running, stop := context.WithCancel(t.Context())
	l := &load{stop: stop, progress: make(chan struct{}), stored: contents{}}
	go func() {
		defer close(l.progress)
		for n := 0; running.Err() == nil && l.err == nil; n++ {
			l.err = l.storeOne(t.Context(), locker, fmt.Sprint(n), noise(1000+n%4*40_000+n))
			select {
			case l.progress <- struct{}{}:
			default:
			}
		}
	}()
	return l
}

func (l *load) storeOne(ctx context.Context, locker *client.Partition, name string, data []byte) error {
	object, err := locker.Put(ctx, name, bytes.NewReader(data), nil)
	if err != nil {
		return err
	}
	l.stored[name] = data
	_, err = object.Data(ctx).WriteAt(data[:copy(data, name)], 0)
	return err
}

func (l *load) await(t *testing.T, objects int) {
	for range objects {
		if _, isRunning := <-l.progress; !isRunning {
			t.Fatal("the load has ended: ", l.err)
		}
	}
}

func (l *load) finish(t *testing.T) contents {
	l.stop()
	for range l.progress {
		continue
	}
	require.NoError(t, l.err)
	return l.stored
}
