package client_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
	"osdtarget/client"
	"osdtarget/internal/testing/wasmtest"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

func over(inputs ...client.Input) client.Call { return client.Call{Inputs: inputs} }

func outputOf(ctx context.Context, f *client.Function, call client.Call) (string, error) {
	var b strings.Builder
	n, err := f.Run(ctx, call, &b)
	if n != int64(b.Len()) {
		return "", fmt.Errorf("Run wrote %d bytes and reported %d", b.Len(), n)
	}
	return b.String(), err
}

// runLog is a tap that notes each command that runs a function.
type runLog struct {
	mu   sync.Mutex
	runs []string
}

func (l *runLog) see(action wire.Action, command *scsi.Command) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if control := command.CDB[wire.FieldOptions] & 0x0F; control != 0 && (action == wire.Read || action == wire.Write) {
		l.runs = append(l.runs, fmt.Sprint(action, " ", control))
	}
	return nil
}

func (l *runLog) take() (runs []string) {
	runs, l.runs = l.runs, nil
	return runs
}

func TestFunctionsRunInFourPatterns(t *testing.T) {
	t.Parallel()
	var log runLog
	ctx, p := t.Context(), tapped(t, osdtest.New(t), log.see)
	cat := must(p.Register(ctx, "cat", wasmtest.Cat()))
	a, b := must(p.Put(ctx, "a", strings.NewReader("alpha"), nil)), must(p.Put(ctx, "b", strings.NewReader("beta"), nil))
	both := must(p.CreateCollection(ctx, client.AnyID, nil))
	require.NoError(t, errors.Join(both.Add(ctx, b.ID()), both.Add(ctx, a.ID())))

	assert.Equal(t, "betaalphabetalpab", must(outputOf(ctx, cat, over(b, both, a.Part(1, 2), both.Part(4, 2)))))
	assert.Equal(t, "net", must(outputOf(ctx, cat, client.Call{Stdin: strings.NewReader("net")})))
	assert.EqualValues(t, 3, must(cat.RunInto(ctx, over(a.Part(2, 99)), a)))
	assert.Equal(t, "pha", string(content(ctx, a)))
	assert.Zero(t, must(cat.RunInto(ctx, client.Call{Stdin: strings.NewReader("")}, b)))
	assert.Empty(t, content(ctx, b))
	assert.Equal(t, []string{"READ 3", "READ 2", "WRITE 4", "WRITE 1"}, log.take())

	assert.Equal(t, "phapha", string(content(ctx, must(cat.Put(ctx, over(a, a), "a", nil)))))
	assert.Equal(t, []string{"a", "b"}, column(t, "name", p.Objects(ctx, "name")))
}

func TestRegisteringAgainReplacesAndKeepsBindings(t *testing.T) {
	ctx, p := setup(t)
	old := must(p.Register(ctx, "f", wasmtest.CatThenFail(2)))
	object, collection := must(p.Put(ctx, "a", strings.NewReader("data"), nil)), must(p.CreateCollection(ctx, client.AnyID, nil))
	require.NoError(t, errors.Join(collection.Add(ctx, object.ID()), object.Bind(ctx, old), collection.Bind(ctx, old)))
	bound := p.Function(client.DefaultFunction)

	_, err := p.Register(ctx, "f", []byte("no code"))
	require.ErrorContains(t, err, "no WASI command")
	_, err = outputOf(ctx, bound, over(object))
	require.ErrorIs(t, err, client.ErrFunction)
	assert.EqualError(t, err, "the function exited with status 3: data", "the old function stays")

	cat := must(p.Register(ctx, "f", wasmtest.Cat()))
	assert.Equal(t, cat.ID(), must(p.Register(ctx, "f", wasmtest.Cat())).ID())
	assert.Equal(t, cat.ID(), must(p.LookupFunction(ctx, "f")).ID())
	assert.Equal(t, []client.FunctionInfo{{ID: cat.ID(), Name: "f", CodeLen: int64(len(wasmtest.Cat())), Digest: sha256.Sum256(wasmtest.Cat())}},
		slices.DeleteFunc(must(p.Functions(ctx)), client.FunctionInfo.IsBuiltin))
	object = must(p.Put(ctx, "a", strings.NewReader("new"), nil)) // which keeps the binding too
	assert.Equal(t, "new", must(outputOf(ctx, bound, over(object))))
	assert.Equal(t, "new", must(outputOf(ctx, bound, over(collection))))

	require.NoError(t, errors.Join(object.Unbind(ctx), collection.Unbind(ctx)))
	for _, input := range []client.Input{object, collection} {
		_, err = outputOf(ctx, bound, over(input))
		assert.ErrorContains(t, err, "no default")
	}
}

func TestFunctionErrors(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t, osdtest.WithFunctionLimits(active.Limits{Time: time.Minute, Output: 1000, Runs: 2})).Client
	platform := must(osd.Platform(ctx))
	assert.Equal(t, client.FunctionInfo{ID: 7, Name: "sha256", Usage: "the SHA-256 of the input, in hex"}, platform.Builtins[6])
	platform.Builtins = nil
	assert.Equal(t, client.Platform{Runtime: active.Runtime, MaxTime: time.Minute, MaxMemory: 256 << 20, MaxOutput: 1000, MaxCode: 16 << 20, MaxRuns: 2}, platform)

	p := osd.Partition(client.DefaultPartition)
	count := must(p.LookupFunction(ctx, "count"))
	assert.Equal(t, "2\n", must(outputOf(ctx, count, client.Call{Stdin: strings.NewReader("hi")})), "on an empty device")
	flood, object := must(p.Register(ctx, "flood", wasmtest.Flood())), must(p.Put(ctx, "a", strings.NewReader("kept"), nil))
	failed := func(_ any, err error) error { return err }
	assert.ErrorIs(t, failed(flood.RunInto(ctx, over(object), object)), client.ErrFunction)
	assert.ErrorIs(t, failed(flood.Put(ctx, over(object), "a", nil)), client.ErrFunction)
	assert.ErrorIs(t, failed(outputOf(ctx, flood, client.Call{Inputs: []client.Input{object}, Expect: 1 << 30})), client.ErrFunction)
	assert.Equal(t, "kept", string(content(ctx, object)))
	assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))

	elsewhere := must(must(osd.CreatePartition(ctx, client.AnyID, nil)).Create(ctx, client.AnyID, nil))
	assert.ErrorContains(t, elsewhere.Bind(ctx, flood), "belongs to partition")
	assert.ErrorContains(t, failed(flood.RunInto(ctx, over(object), elsewhere)), "belongs to partition")
	assert.ErrorIs(t, failed(p.Register(ctx, "grep", wasmtest.Cat())), client.ErrExist)
	require.NoError(t, flood.Remove(ctx))
	for i, err := range []error{
		flood.Remove(ctx), object.Bind(ctx, flood), p.Object(0x99999).Bind(ctx, count), failed(p.LookupFunction(ctx, "flood")),
		failed(outputOf(ctx, flood, over(object))), failed(count.RunInto(ctx, over(p.Object(0x99999)), object)),
	} {
		assert.ErrorIs(t, err, client.ErrNotExist, i)
	}
	for words, call := range map[string]client.Call{
		"either": {}, "past its end": over(object.Part(5, 1)), "negative": over(object.Part(0, -1)),
		"only one object": {Inputs: []client.Input{object, object}, Split: 1},
	} {
		_, err := outputOf(ctx, count, call)
		assert.ErrorContains(t, err, words)
		assert.NotErrorIs(t, err, client.ErrNotExist)
	}
}

func TestSplitRunsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	var log runLog
	ctx, p, data := t.Context(), tapped(t, osdtest.New(t), log.see), noise(100_000)
	object, selecting := must(p.Put(ctx, "a", bytes.NewReader(data), nil)), must(p.LookupFunction(ctx, "select"))
	want := string(slices.DeleteFunc(data[7:], func(b byte) bool { return b > 99 }))
	call := client.Call{Inputs: []client.Input{object.Part(7, 1<<40)}, Args: []string{"0", "99"}, Split: 3000}
	assert.True(t, want == must(outputOf(ctx, selecting, call)))
	assert.Len(t, log.take(), 34)
	call.Expect = 1
	assert.True(t, want == must(outputOf(ctx, selecting, call)))
	assert.Len(t, log.take(), 68, "each piece needs more room")
	call.Args = []string{"u16", "0", "99"}
	_, err := outputOf(ctx, selecting, call)
	assert.ErrorContains(t, err, "ends within a value")
}

type stopWriter struct{ stop context.CancelFunc }

func (w stopWriter) Write(p []byte) (int, error) {
	w.stop()
	return len(p), nil
}

func TestOutputBeyondOneCommand(t *testing.T) {
	t.Parallel()
	const length = wire.MaxDataLen + 1
	var log runLog
	ctx, p := t.Context(), tapped(t, osdtest.New(t), log.see)
	cat, big := must(p.Register(ctx, "cat", wasmtest.Cat())), must(p.Put(ctx, "big", strings.NewReader(""), nil))
	must(big.Data(ctx).WriteAt([]byte("!"), length-1))

	out := must(outputOf(ctx, cat, over(big)))
	assert.Equal(t, []int{length, length - 1}, []int{len(out), strings.IndexByte(out, '!')})
	assert.Equal(t, []string{"WRITE 4"}, log.take(), "a long input runs once")

	stopped, stop := context.WithCancel(ctx)
	_, err := cat.Run(stopped, client.Call{Inputs: []client.Input{big}, Expect: 1}, stopWriter{stop})
	assert.ErrorIs(t, err, context.Canceled)
	assert.Equal(t, []string{"READ 3", "WRITE 4"}, log.take())
	assert.Equal(t, []string{"big"}, column(t, "name", p.Objects(ctx, "name")))

	require.NoError(t, p.Set(ctx, client.Attrs{"max-objects": client.Int(1)}))
	assert.Equal(t, "67108865\n", must(outputOf(ctx, must(p.LookupFunction(ctx, "count")), over(big))), "a short output needs no space")
	_, err = cat.Run(ctx, over(big), io.Discard)
	assert.ErrorIs(t, err, client.ErrNoSpace)
}

func TestInputBeyondOneCommand(t *testing.T) {
	t.Parallel()
	ctx, device := t.Context(), must(osdcmd.Open(t.TempDir(), osdcmd.Options{}))
	osd := client.New(narrow{scsi.NewTarget(device, nil).Connect(scsi.Initiator{})})
	defer func() { assert.NoError(t, errors.Join(osd.Close(), device.Close())) }()
	p, data := osd.Partition(client.DefaultPartition), noise(1_500_000)
	assert.Equal(t, fmt.Sprintf("%x\n", sha256.Sum256(data)),
		must(outputOf(ctx, must(p.LookupFunction(ctx, "sha256")), client.Call{Stdin: bytes.NewReader(data)})))
	assert.Empty(t, column(t, "name", p.Objects(ctx, "name")))
}

func TestAnEndedRunFreesItsSlot(t *testing.T) {
	for _, how := range []string{"ABORT TASK", "lost connection"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			target := osdtest.New(t, osdtest.WithFunctionLimits(active.Limits{Time: time.Hour, Runs: 1}))
			p := target.Client.Partition(client.DefaultPartition)
			spin, object := must(p.Register(ctx, "spin", wasmtest.Spin())), must(p.Put(ctx, "a", strings.NewReader("kept"), nil))
			accessed := func() client.Value { return must(object.Get(ctx, "accessed"))["accessed"] }
			before := accessed()
			time.Sleep(2 * time.Millisecond) // so that the run's access gets a new timestamp

			link := newCuttableLink(t, target.URL)
			other := must(client.Dial(ctx, link.url))
			defer func() { _ = other.Close() }() // its connection may be gone
			running, abort := context.WithCancel(ctx)
			defer abort()
			done, theirs := make(chan error, 1), other.Partition(client.DefaultPartition)
			go func() {
				_, err := theirs.Function(spin.ID()).RunInto(running, over(theirs.Object(object.ID())), theirs.Object(object.ID()))
				done <- err
			}()
			require.Eventually(t, func() bool { return accessed() != before }, time.Minute, time.Millisecond, "the run has the only slot")

			if how == "ABORT TASK" {
				abort()
				assert.ErrorIs(t, <-done, context.Canceled)
				_, err := other.Platform(ctx)
				assert.NoError(t, err, "the link takes one connection, so that one has lasted")
			} else {
				link.cut()
				assert.Error(t, <-done)
			}
			assert.Equal(t, "4\n", must(outputOf(ctx, must(p.LookupFunction(ctx, "count")), over(object))))
		})
	}
}
