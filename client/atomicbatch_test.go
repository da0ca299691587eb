package client_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

func TestAtomicBatchMakesEveryKindOfChange(t *testing.T) {
	onEveryLink(t, func(t *testing.T, l *link, p *client.Partition) {
		ctx := t.Context()
		old := must(p.Put(ctx, "old", strings.NewReader("long old data"), client.Attrs{"kept": client.Int(1)}))
		doomed := must(p.Put(ctx, "doomed", strings.NewReader(""), nil))
		batch := p.NewAtomicBatch()
		batch.Store("old", []byte("short"), nil)
		batch.Store("new", []byte("abc"), client.Attrs{"t": client.Float(1.5)})
		batch.Write(client.Name("new"), 5, []byte("z"))
		batch.Create("", []byte("nameless"), nil)
		batch.Set(old, client.Attrs{"name": client.String("renamed")})
		batch.Remove(doomed)
		objects, err := batch.Commit(ctx)
		if l.lacksBatch {
			assert.ErrorIs(t, err, errors.ErrUnsupported)
			return
		}
		require.NoError(t, err)
		assert.Equal(t, []client.Entry{
			{ID: old.ID(), Attrs: client.Attrs{"name": client.String("renamed"), "kept": client.Int(1)}},
			{ID: objects[1].ID(), Attrs: client.Attrs{"name": client.String("new"), "t": client.Float(1.5)}},
			{ID: objects[3].ID(), Attrs: client.Attrs{}},
		}, must(collect(p.Objects(ctx, "name", "kept", "t"))))
		assert.Equal(t, []client.Content{{Data: []byte("short")}, {Data: []byte("abc\x00\x00z")}, {Data: []byte("nameless")}},
			must(p.ReadMany(ctx, old, objects[2], objects[3])))
		assert.Empty(t, must(batch.Commit(ctx)))
	})
}

func TestRefusedAtomicBatchChangesNothingAndNamesTheChange(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := osd.Partition(client.DefaultPartition)
	kept := must(p.Put(ctx, "kept", strings.NewReader("old"), client.Attrs{"t": client.Int(1)}))
	for range 2 {
		must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("twin")}))
	}
	batch := p.NewAtomicBatch()
	for _, c := range []struct {
		change func()
		want   error
		words  string
	}{
		{change: func() { batch.Create("kept", nil, nil) }, want: client.ErrExist},
		{change: func() { batch.Remove(client.Name("missing")) }, want: client.ErrNotExist},
		{change: func() { batch.Write(p.Object(0x99999), 0, []byte("x")) }, want: client.ErrNotExist},
		{change: func() { batch.Remove(client.Name("twin")) }, want: client.ErrAmbiguous},
		{change: func() { batch.Set(kept, client.Attrs{"t": client.String("hot")}) }, want: client.ErrType},
		{change: func() { batch.Write(kept, -1, nil) }, words: "negative"},
		{change: func() { batch.Remove(client.Name("kept\x00")) }, words: "NUL"},
		{change: func() { batch.Remove(osd.Partition(0x20000).Object(kept.ID())) }, words: "one partition"},
	} {
		batch.Replace(kept, []byte("new"), nil)
		c.change()
		_, err := batch.Commit(ctx)
		var refusal *client.ChangeError
		require.ErrorAs(t, err, &refusal)
		assert.Equal(t, 1, refusal.Index)
		assert.ErrorContains(t, err, c.words)
		if c.want != nil {
			assert.ErrorIs(t, err, c.want)
		}
		assert.Equal(t, "old", string(content(ctx, kept)))
	}
}

func TestAtomicBatchThatIsTooLargeIsRefusedWhole(t *testing.T) {
	t.Parallel()
	ctx, p := t.Context(), (&link{tunnelled: true}).open(t)
	batch := p.NewAtomicBatch()
	for i := range wire.MaxBatchOps + 1 {
		batch.Create(fmt.Sprint(i), nil, nil)
	}
	assert.ErrorIs(t, errOf(batch.Commit(ctx)), client.ErrTooLarge)

	// Up to the very byte, a batch either fits or is refused by the client.
	stored := 0
	for length := tunnelRoom - 300; length < tunnelRoom; length += 4 {
		batch.Create(fmt.Sprint(length), make([]byte, length), client.Attrs{"t": client.Int(1)})
		if _, err := batch.Commit(ctx); err == nil {
			stored++
		} else {
			require.ErrorIs(t, err, client.ErrTooLarge)
		}
	}
	assert.Positive(t, stored)
	assert.Len(t, must(collect(p.Objects(ctx))), stored)
}

func TestAtomicBatchNeverStoresAValueOfAStaleType(t *testing.T) {
	t.Parallel()
	ctx, target := t.Context(), osdtest.New(t)
	other := target.Client.Partition(client.DefaultPartition)
	rival := must(other.Create(ctx, client.AnyID, nil))
	p := tapped(t, target, func(action wire.Action, _ *scsi.Command) error {
		if action != wire.Batch {
			return nil
		}
		return rival.Set(ctx, client.Attrs{"t": client.String("hot")})
	})
	batch := p.NewAtomicBatch()
	batch.Create("a", nil, client.Attrs{"t": client.Int(1)})
	assert.ErrorIs(t, errOf(batch.Commit(ctx)), client.ErrType)
	assert.ErrorIs(t, errOf(other.Lookup(ctx, "a")), client.ErrNotExist)
}
