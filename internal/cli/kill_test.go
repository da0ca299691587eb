package cli

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

var kills = flag.Int("kills", 8, "how many times TestKillsLoseNothing kills the target")

// Each command sets both of these to its number, so a torn one shows.
var firstMark, secondMark = wire.AttrID{Page: 0x10000, Number: 1}, wire.AttrID{Page: 0x1FFFF, Number: 1}

type objectState struct {
	exists bool
	mark   uint64
	data   []byte
}

// loadWorker changes one object, a command at a time.
type loadWorker struct {
	id  client.ID
	rng *rand.Rand
	// acknowledged is the state after the last GOOD, and sent after the command that followed it.
	acknowledged, sent objectState
	inPlace            bool
}

func (w *loadWorker) request(action wire.Action) *wire.Request {
	return &wire.Request{CDB: wire.CDB{Action: action, Partition: client.DefaultPartition, Object: w.id}}
}

func (w *loadWorker) next() *wire.Request {
	data := slices.Clone(w.acknowledged.data)
	payload := bytes.Repeat([]byte{byte(1 + w.rng.IntN(255))}, 1+w.rng.IntN(100_000))
	at := w.rng.IntN(len(data) + 1)
	end := min(len(data), at+len(payload))
	r := w.request([]wire.Action{wire.Write, wire.Write, wire.Append, wire.Punch, wire.Clear, wire.SetAttributes}[w.rng.IntN(6)])
	switch {
	case !w.acknowledged.exists:
		r.Action, r.Data, data = wire.CreateAndWrite, payload, payload
	case w.rng.IntN(25) == 0:
		w.sent, w.inPlace = objectState{}, false
		return w.request(wire.Remove)
	case r.Action == wire.Write:
		r.Address, r.Data, data = uint64(at), payload, slices.Replace(data, at, end, payload...)
	case r.Action == wire.Append:
		r.Data, data = payload, append(data, payload...)
	case r.Action == wire.Punch:
		r.Address, r.Length, data = uint64(at), uint64(end-at), slices.Delete(data, at, end)
	case r.Action == wire.Clear:
		r.Address, r.Length = uint64(at), uint64(end-at)
		clear(data[at:end])
	default:
		r.Set, data = []wire.Attr{{ID: wire.UserLength, Value: wire.UintValue(uint64(at), 8)}}, data[:at]
	}
	w.sent, w.inPlace = objectState{true, w.rng.Uint64(), data}, r.Action == wire.Write
	mark := wire.UintValue(w.sent.mark, 8)
	r.Length, r.FUA = max(r.Length, uint64(len(r.Data))), w.rng.IntN(30) == 0
	r.Set = append(r.Set, wire.Attr{ID: firstMark, Value: mark}, wire.Attr{ID: secondMark, Value: mark})
	return r
}

// verify checks that the object is as acknowledged, or as the command under way would leave it.
func (w *loadWorker) verify(t *testing.T, osd *client.Client) {
	var found objectState
	object := osd.Partition(client.DefaultPartition).Object(w.id)
	marks, err := object.Get(t.Context(), firstMark.String(), secondMark.String())
	if found.exists = !errors.Is(err, client.ErrNotExist); found.exists {
		require.NoError(t, err)
		require.Equal(t, marks[firstMark.String()], marks[secondMark.String()])
		var data bytes.Buffer
		_, err = object.Download(t.Context(), &data)
		require.NoError(t, err)
		found.mark, found.data = wire.Uint(marks[firstMark.String()].Bytes()), data.Bytes()
	}
	want, torn := w.acknowledged, false
	if found.mark == w.sent.mark {
		want, torn = w.sent, w.inPlace
	}
	require.Equal(t, want.mark, found.mark)
	require.Len(t, found.data, len(want.data))
	for i, b := range found.data {
		if old := w.acknowledged.data; b != want.data[i] && (!torn || i >= len(old) || b != old[i]) {
			t.Fatalf("byte %d of %v is %d, not %d", i, w.id, b, want.data[i])
		}
	}
	w.acknowledged, w.sent, w.inPlace = found, found, false
}

// TestKillsLoseNothing kills the real program while eight clients change objects and a ninth has IDs chosen.
func TestKillsLoseNothing(t *testing.T) {
	dir, rng := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	var workers []*loadWorker
	for i := range uint64(8) {
		workers = append(workers, &loadWorker{id: client.ID(1<<62 + i), rng: rand.New(rand.NewPCG(i, 0))})
	}
	var acknowledged atomic.Int64
	var lastChosen client.ID
	for round := 0; ; round++ {
		server, url := serve(t, dir)
		osd, err := client.Dial(t.Context(), url)
		require.NoError(t, err)
		partition := osd.Partition(client.DefaultPartition)
		if lastChosen != 0 {
			require.NoError(t, partition.Object(lastChosen).Remove(t.Context()))
		}
		create := func(ctx context.Context) error {
			object, err := partition.Create(ctx, client.AnyID, nil)
			if err == nil {
				assert.Greater(t, object.ID(), lastChosen)
				lastChosen = object.ID()
			}
			return err
		}
		require.NoError(t, create(t.Context()))
		_, err = osd.Do(t.Context(), &wire.Request{CDB: wire.CDB{Action: wire.ObjectStructureCheck}}, nil)
		require.NoError(t, err)
		for _, w := range workers {
			w.verify(t, osd)
		}
		if round == *kills {
			require.NoError(t, osd.Close())
			stop(t, server, dir)
			break
		}

		var running sync.WaitGroup
		busy, enough := make(chan struct{}), acknowledged.Load()+20+rng.Int64N(400)
		repeat := func(do func(context.Context) error) {
			running.Go(func() {
				err := do(t.Context())
				for ; err == nil; err = do(t.Context()) {
					if acknowledged.Add(1) == enough {
						close(busy)
					}
				}
				assert.NotErrorAs(t, err, new(*wire.Error), "only the kill may stop a client")
			})
		}
		repeat(create)
		for _, w := range workers {
			repeat(func(ctx context.Context) error {
				_, err := osd.Do(ctx, w.next(), nil)
				if err == nil {
					w.acknowledged, w.inPlace = w.sent, false
				}
				return err
			})
		}
		select {
		case <-busy:
		case <-time.After(time.Minute):
			t.Error("the clients made no progress")
		}
		require.NoError(t, server.Process.Kill())
		require.Error(t, server.Wait())
		running.Wait()
		_ = osd.Close() // its connection is gone
	}
	t.Logf("%d kills, %d commands acknowledged", *kills, acknowledged.Load())
}
