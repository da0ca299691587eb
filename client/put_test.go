package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

const mib = 1 << 20

func TestStreamsAtChunkBoundaries(t *testing.T) {
	ctx, p := setup(t)
	for _, length := range []int{0, 1, mib - 1, mib, mib + 1, 2 * mib, 11*mib + 5} {
		data := noise(length)
		object := must(p.Put(ctx, "a", iotest.HalfReader(bytes.NewReader(data)), nil))
		assert.True(t, bytes.Equal(data, content(ctx, object)), "%d bytes", length)
	}
	assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))
}

func TestPutKeepsOtherAttributesAndCollections(t *testing.T) {
	ctx, p := setup(t)
	old := must(p.Create(ctx, 1<<40, client.Attrs{ // a high ID must not keep it from being replaced
		"name": client.String("a"), "kept": client.Int(1), "changed": client.Int(1), "dropped": client.Int(1),
		"0x10000:1": client.String("raw"), "counter": client.Int(7),
	}))
	collection := must(p.CreateCollection(ctx, client.AnyID, nil))
	require.NoError(t, collection.Add(ctx, old.ID()))

	object := must(p.Put(ctx, "a", strings.NewReader("new"), client.Attrs{"changed": client.Int(2), "dropped": {}}))
	assert.Equal(t, client.Attrs{
		"kept": client.Int(1), "changed": client.Int(2), "0x10000:1": client.Bytes([]byte("raw")), "counter": client.Int(7), "length": client.Int(3),
	}, must(object.Get(ctx, "kept", "changed", "dropped", "0x10000:1", "counter", "length")))
	assert.Equal(t, []client.Entry{{ID: object.ID()}}, must(collect(collection.Members(ctx))))
	assert.Equal(t, []client.Entry{{ID: object.ID()}}, must(collect(p.Objects(ctx))))
}

// readerFunc runs when a put has read all that comes before it.
type readerFunc func() error

func (f readerFunc) Read([]byte) (int, error) { return 0, f() }

func TestFailedPutLeavesTheOldObjectAndNothingElse(t *testing.T) {
	ctx, p := setup(t)
	old := must(p.Put(ctx, "a", strings.NewReader("old"), nil))
	require.NoError(t, p.Set(ctx, client.Attrs{"max-used": client.Int(5 * mib)}))
	cancelled, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, c := range []struct {
		ctx  context.Context
		rest io.Reader
		want error
	}{
		{ctx, iotest.ErrReader(io.ErrUnexpectedEOF), io.ErrUnexpectedEOF},
		{ctx, bytes.NewReader(noise(4 * mib)), client.ErrNoSpace},
		{cancelled, readerFunc(func() error { cancel(); return io.EOF }), context.Canceled},
	} {
		_, err := p.Put(c.ctx, "a", io.MultiReader(bytes.NewReader(noise(2*mib+1)), c.rest), client.Attrs{"t": client.String("hot")})
		assert.ErrorIs(t, err, c.want)
		assert.Equal(t, []client.Entry{{ID: old.ID()}}, must(collect(p.Objects(ctx))))
		assert.Equal(t, "old", string(content(ctx, old)))
		assert.Empty(t, must(p.Definitions(ctx)))
	}
}

func TestPutRefusesBeforeItReads(t *testing.T) {
	ctx, p := setup(t)
	for range 2 {
		must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("twin"), "t": client.Int(1)}))
	}
	unread := readerFunc(func() error { t.Error("read the data"); return io.EOF })
	assert.ErrorIs(t, errOf(p.Put(ctx, "twin", unread, nil)), client.ErrAmbiguous)
	assert.ErrorIs(t, errOf(p.Put(ctx, "a", unread, client.Attrs{"t": client.Literal("hot")})), client.ErrType)
	assert.ErrorContains(t, errOf(p.Put(ctx, "a", unread, client.Attrs{"name": client.String("b")})), "built-in name")
	assert.ErrorContains(t, errOf(p.Put(ctx, "", unread, nil)), "1 to 4096 bytes")
	assert.ErrorContains(t, errOf(p.Put(ctx, ".osdtarget-unfinished/a", unread, nil)), "puts in progress")
}

// The connection dies at each command of a put in turn.
func TestLostConnectionLosesNoDataAndRepeatingCleansUp(t *testing.T) {
	t.Parallel()
	ctx, target := t.Context(), osdtest.New(t)
	p := target.Client.Partition(client.DefaultPartition)
	var left atomic.Int32
	doomed := tapped(t, target, func(wire.Action, *scsi.Command) error {
		if left.Add(-1) < 0 {
			return io.ErrClosedPipe
		}
		return nil
	})
	for commands := int32(0); ; commands++ {
		name := fmt.Sprint(commands)
		must(p.Put(ctx, name, strings.NewReader("old"), nil))
		left.Store(commands)
		if _, err := doomed.Put(ctx, name, strings.NewReader("new"), client.Attrs{"t": client.Int(1)}); err == nil {
			assert.Greater(t, commands, int32(8))
			break
		}
		holders := must(collect(p.Query(ctx, where(client.Equal("name", client.String(name))))))
		require.NotEmpty(t, holders)
		assert.Contains(t, []string{"old", "new"}, string(content(ctx, p.Object(holders[0].ID))))
		if len(holders) == 1 {
			must(p.Put(ctx, name, strings.NewReader("again"), nil))
		}
		assert.Empty(t, must(collect(p.Query(ctx, where(client.HasPrefix("name", client.String(".")))))))
	}
}

func TestRacingPutsLeaveOneWholeObject(t *testing.T) {
	ctx, p := setup(t)
	var racers sync.WaitGroup
	for i := range 8 {
		racers.Go(func() {
			for range 3 {
				assert.NoError(t, errOf(p.Put(ctx, "a", bytes.NewReader(noise(i%3*mib+i)), nil)))
			}
		})
	}
	racers.Wait()
	assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))
	data := content(ctx, must(p.Lookup(ctx, "a")))
	assert.True(t, bytes.Equal(noise(len(data)), data))
}

func TestPutDoesNotRemoveALeftoverThatHasBeenFinished(t *testing.T) {
	t.Parallel()
	ctx, target := t.Context(), osdtest.New(t)
	p := target.Client.Partition(client.DefaultPartition)
	earlier := must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String(".osdtarget-unfinished/a")}))
	later := tapped(t, target, func(_ wire.Action, command *scsi.Command) error {
		if isChangingBatch(command) {
			return earlier.Set(ctx, client.Attrs{"name": client.String("a")})
		}
		return nil
	})
	must(later.Put(ctx, "a", strings.NewReader("later"), nil))
	assert.Equal(t, "later", string(content(ctx, earlier)))
}

func TestBatchSyncsTheNewDataAndThenSwapsDurably(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var steps []wire.Action
	ctx, p := t.Context(), tapped(t, osdtest.New(t), func(action wire.Action, command *scsi.Command) error {
		mu.Lock()
		defer mu.Unlock()
		if isChangingBatch(command) {
			const fua = 0x08
			assert.NotZero(t, command.CDB[wire.FieldIsolation]&fua)
		}
		if action == wire.Remove || isChangingBatch(command) || strings.HasPrefix(action.String(), "FLUSH") {
			steps = append(steps, action)
		}
		return nil
	})
	must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("7")}))
	batch := p.NewBatch()
	for i := range 20 {
		require.NoError(t, batch.Put(ctx, fmt.Sprint(i), strings.NewReader(fmt.Sprint("data ", i)), nil))
	}
	assert.ErrorIs(t, errOf(p.Lookup(ctx, "3")), client.ErrNotExist)
	objects := must(batch.Commit(ctx))
	assert.Len(t, objects, 20)
	assert.Equal(t, "data 7", string(content(ctx, objects["7"])))
	assert.Equal(t, []wire.Action{wire.FlushPartition, wire.Batch}, steps)

	require.NoError(t, errors.Join(batch.Put(ctx, "late", strings.NewReader("x"), nil), batch.Discard(ctx)))
	assert.Len(t, must(collect(p.Objects(ctx))), 20)
}

func TestBatchWithTwoTypesForOneNameCommitsNothing(t *testing.T) {
	ctx, p := setup(t)
	batch := p.NewBatch()
	for _, text := range []string{"1", "hot"} {
		require.NoError(t, batch.Put(ctx, text, strings.NewReader(text), client.Attrs{"t": client.Literal(text)}))
	}
	assert.ErrorIs(t, errOf(batch.Commit(ctx)), client.ErrType)
	assert.Empty(t, must(collect(p.Objects(ctx))))
}
