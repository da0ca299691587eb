package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/storage/backup"
	"osdtarget/osdcmd/wire"
)

const relayObjects = 12

// relay sends one command at a time to each of its objects in turn. Every moment of
// a store is therefore the state after some number of its steps, and no mixture is.
type relay struct {
	first client.ID
	steps atomic.Int64 // that were acknowledged
}

// relayState has, for each object, the step that last set its attribute and the one that last wrote its data. 0 is none.
type relayState [relayObjects]struct{ marked, written int64 }

// relayStep returns what a step does, and to which object. Their lives are out of phase, so all kinds of commands mix.
func relayStep(step int64) (object int64, action wire.Action) {
	life := []wire.Action{wire.CreateAndWrite, wire.Write, wire.SetAttributes, wire.Write, wire.Write, wire.Write, wire.Write}
	object, round := (step-1)%relayObjects, (step-1)/relayObjects
	life = append(life[:2+object%6], wire.Remove)
	return object, life[round%int64(len(life))]
}

func (s *relayState) apply(step int64) {
	switch object, action := relayStep(step); action {
	case wire.Remove:
		s[object].marked, s[object].written = 0, 0
	case wire.SetAttributes:
		s[object].marked = step
	default:
		s[object].marked, s[object].written = step, step
	}
}

// relayData is small for some objects and large for others.
func relayData(object, step int64) []byte {
	return bytes.Repeat(wire.UintValue(uint64(step), 8), []int{10, 600, 5000, 40_000}[object%4])
}

func (r *relay) run(ctx context.Context, osd *client.Client) error {
	for step := int64(1); ctx.Err() == nil; step++ {
		object, action := relayStep(step)
		request := &wire.Request{CDB: wire.CDB{Action: action, Partition: client.DefaultPartition, Object: r.first + client.ID(object)}}
		if action != wire.Remove {
			request.Set = []wire.Attr{{ID: firstMark, Value: wire.UintValue(uint64(step), 8)}}
		}
		if action == wire.Write || action == wire.CreateAndWrite {
			request.Data = relayData(object, step)
			request.Length = uint64(len(request.Data))
		}
		if _, err := osd.Do(context.WithoutCancel(ctx), request, nil); err != nil {
			return err
		}
		r.steps.Store(step)
	}
	return nil
}

// requireMoment fails unless the objects are as after a number of steps from first to last.
func (r *relay) requireMoment(t *testing.T, osd *client.Client, first, last int64) {
	var found, want relayState
	for i := range found {
		object := osd.Partition(client.DefaultPartition).Object(r.first + client.ID(i))
		marks, err := object.Get(t.Context(), firstMark.String())
		if errors.Is(err, client.ErrNotExist) {
			continue
		}
		require.NoError(t, err)
		var data bytes.Buffer
		_, err = object.Download(t.Context(), &data)
		require.NoError(t, err)
		found[i].marked, found[i].written = int64(wire.Uint(marks[firstMark.String()].Bytes())), int64(wire.Uint(data.Bytes()[:8]))
		require.True(t, bytes.Equal(relayData(int64(i), found[i].written), data.Bytes()), "%v has parts of two writes", object.ID())
	}
	for step := int64(1); step <= last; step++ {
		want.apply(step)
		if step >= first && want == found {
			return
		}
	}
	t.Fatalf("the copy has %v, as the store did after none of the steps from %d to %d", found, first, last)
}

func dialForTest(t *testing.T, url string) *client.Client {
	osd, err := client.Dial(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = osd.Close() }) // its target may have gone
	return osd
}

func TestABackupUnderLoadIsOneMoment(t *testing.T) {
	s := newShell(t)
	server, url := serve(t, "osd-data")
	s.putText("first", "-n a -t "+url)
	relays := []*relay{{first: 1 << 40}, {first: 2 << 40}, {first: 3 << 40}}
	load, stopLoad := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stopLoad()
	for _, r := range relays {
		osd := dialForTest(t, url)
		running.Go(func() { assert.NoError(t, r.run(load, osd)) })
		require.Eventually(t, func() bool { return r.steps.Load() > 0 }, time.Minute, time.Millisecond)
	}
	steps := func() (all []int64) {
		for _, r := range relays {
			all = append(all, r.steps.Load())
		}
		return all
	}
	for round := range 3 {
		dir, before := fmt.Sprint("copy", round), steps()
		assert.Regexp(t, `^Copied \d+ files \(.*\) from ./osd-data to copy.\n$`, s.ok("backup "+dir))
		after := steps()
		copyServer, copyURL := serve(t, dir)
		for i, r := range relays {
			assert.Greater(t, after[i], before[i], "the load went on")
			r.requireMoment(t, dialForTest(t, copyURL), before[i], after[i]+1)
		}
		stop(t, copyServer, dir)
	}
	stopLoad()
	running.Wait()
	stop(t, server, "osd-data")
}

func TestBackupRefusals(t *testing.T) {
	s := newShell(t)
	s.fails("backup copy", "no such file")
	server, url := serve(t, "osd-data")
	s.putText("kept", "-n a -t "+url)
	s.fails("backup osd-data/inside", "put the copy elsewhere")
	s.fails("backup osd-data", "put the copy elsewhere")
	s.fails("backup copy --dir rados:osd", "osdtarget migrate")
	s.fails("backup copy -t "+url, "name that with --dir")

	other, err := backup.Connect("osd-data")
	require.NoError(t, err)
	_, _, err = other.Freeze(t.Context())
	require.NoError(t, err)
	s.fails("backup copy", "another backup of it is running")
	assert.NoDirExists(t, "copy")
	require.NoError(t, other.Close()) // as a kill would
	s.ok("backup copy")
	s.fails("backup copy", "already has a store")
	stop(t, server, "osd-data")

	onCeph, err := backup.AnnounceCeph("osd-data")
	require.NoError(t, err)
	s.fails("backup stale", "keeps the store in Ceph")
	require.NoError(t, onCeph.Close())

	s.ok("backup stopped")
	require.NoError(t, os.RemoveAll("osd-data"))
	for _, dir := range []string{"copy", "stopped"} {
		server, url = serve(t, dir)
		s.prints("get a -o - -t "+url, "kept")
		stop(t, server, dir)
	}
}
