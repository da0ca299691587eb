package client_test

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func TestManySmallObjectsTakeFewCommands(t *testing.T) {
	onEveryLink(t, func(t *testing.T, l *link, p *client.Partition) {
		ctx := t.Context()
		var names []string
		var refs []client.Ref
		for i := range 1100 {
			names, refs = append(names, fmt.Sprint("n", i)), append(refs, client.Name(fmt.Sprint("n", i)))
		}
		for round := range 2 { // the second replaces
			batch := p.NewBatch()
			for i, name := range names {
				require.NoError(t, batch.PutBytes(ctx, name, noise(1+round+i%300), client.Attrs{"i": client.Int(int64(i))}))
			}
			objects := must(batch.Commit(ctx))
			entries, contents := must(p.LookupMany(ctx, names, "i")), must(p.ReadMany(ctx, refs...))
			for i, name := range names {
				require.Equal(t, client.Entry{ID: objects[name].ID(), Attrs: client.Attrs{"i": client.Int(int64(i))}}, entries[i])
				require.Equal(t, client.Content{Data: noise(1 + round + i%300)}, contents[i])
			}
		}
		assert.ElementsMatch(t, names, column(t, "name", p.Query(ctx, client.Query{}, "name")))
		if !l.lacksBatch {
			assert.Less(t, l.commands.Load(), int32(60))
		}
	})
}

func TestFirstBytesInTheDefaultPartitionTravelTogether(t *testing.T) {
	t.Parallel()
	l := &link{}
	ctx, batch := t.Context(), l.open(t).NewBatch()
	for i := range 100 {
		require.NoError(t, batch.PutBytes(ctx, fmt.Sprint(i), nil, nil))
	}
	assert.Len(t, must(batch.Commit(ctx)), 100)
	assert.Less(t, l.commands.Load(), int32(10))
}

func TestPutBytesReplacesAsPutDoes(t *testing.T) {
	onEveryLink(t, func(t *testing.T, _ *link, p *client.Partition) {
		ctx := t.Context()
		old := must(p.Put(ctx, "plain", strings.NewReader("old"), client.Attrs{"kept": client.Int(1), "dropped": client.Int(1)}))
		collection := must(p.CreateCollection(ctx, client.AnyID, nil))
		require.NoError(t, collection.Add(ctx, old.ID()))
		versioned := must(p.Put(ctx, "versioned", strings.NewReader("old"), client.Attrs{"versioned": client.Int(1)}))
		count := must(p.LookupFunction(ctx, "count"))
		require.NoError(t, must(p.Put(ctx, "bound", strings.NewReader("old"), nil)).Bind(ctx, count))
		must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String(".osdtarget-unfinished/plain")}))

		batch := p.NewBatch()
		want := map[string][]byte{"plain": noise(1), "versioned": noise(2), "bound": noise(3), "long": noise(2 * tunnelRoom), "nul\x00l": noise(4), "twice": noise(5)}
		require.NoError(t, batch.PutBytes(ctx, "twice", []byte("first"), nil))
		for name, data := range want {
			require.NoError(t, batch.PutBytes(ctx, name, data, client.Attrs{"dropped": {}}))
		}
		objects := must(batch.Commit(ctx))
		for name, data := range want {
			assert.True(t, bytes.Equal(data, content(ctx, objects[name])), name)
		}
		assert.Len(t, must(collect(p.Objects(ctx))), len(want))
		assert.Equal(t, client.Attrs{"kept": client.Int(1)}, must(objects["plain"].Get(ctx, "kept", "dropped")))
		assert.Equal(t, []client.Entry{{ID: objects["plain"].ID()}}, must(collect(collection.Members(ctx))))
		assert.Equal(t, client.Attrs{"newest-version": client.Int(2)}, must(versioned.Get(ctx, "newest-version")))
		var counted strings.Builder
		must(p.Function(client.DefaultFunction).Run(ctx, client.Call{Inputs: []client.Input{objects["bound"]}}, &counted))
		assert.Equal(t, "3\n", counted.String())
	})
}

func TestCommitOfBytesNamesWhatIsRefused(t *testing.T) {
	onEveryLink(t, func(t *testing.T, _ *link, p *client.Partition) {
		ctx := t.Context()
		for range 2 {
			must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("twin")}))
		}
		short := must(p.Put(ctx, "short", strings.NewReader("old"), client.Attrs{"max-length": client.Int(10)}))
		batch := p.NewBatch()
		for _, name := range []string{"first", "twin", "middle", "short", "last"} {
			require.NoError(t, batch.PutBytes(ctx, name, noise(11), nil))
		}
		objects, err := batch.Commit(ctx)
		assert.ErrorIs(t, err, client.ErrAmbiguous)
		assert.ErrorIs(t, err, client.ErrNoSpace)
		assert.Regexp(t, "^twin: .*\nshort: .*$", err.Error())
		assert.ElementsMatch(t, []string{"first", "middle", "last"}, slices.Collect(maps.Keys(objects)))
		assert.Equal(t, "old", string(content(ctx, short)))

		// What is wrong for all stops the commit.
		require.NoError(t, p.Set(ctx, client.Attrs{"max-used": client.Int(20_000)}))
		require.NoError(t, batch.PutBytes(ctx, "heavy", noise(30_000), nil))
		_, err = batch.Commit(ctx)
		assert.ErrorIs(t, err, client.ErrNoSpace)
		assert.ErrorContains(t, err, "heavy: ")
		assert.NotErrorAs(t, err, new(*client.PutError))
		assert.ElementsMatch(t, []string{"twin", "twin", "short", "first", "middle", "last"}, column(t, "name", p.Objects(ctx, "name")))
	})
}

func TestPutWhoseLastReplyIsLostKeepsTheNewObject(t *testing.T) {
	t.Parallel()
	l := &link{}
	ctx, p := t.Context(), l.open(t)
	must(p.Put(ctx, "a", strings.NewReader("old"), nil))
	l.losesBatchReply.Store(true)
	assert.ErrorContains(t, errOf(p.Put(ctx, "a", strings.NewReader("new"), nil)), "connection lost")
	assert.Equal(t, "new", string(content(ctx, must(p.Lookup(ctx, "a")))))
}

func TestOneObjectDoesNotFailTheOthers(t *testing.T) {
	onEveryLink(t, func(t *testing.T, _ *link, p *client.Partition) {
		ctx := t.Context()
		assert.Equal(t, []client.Entry{{}}, must(p.LookupMany(ctx, []string{"before the partition exists"})))
		full := must(p.Put(ctx, "full", bytes.NewReader(noise(mib)), nil))
		over := must(p.Put(ctx, "over", bytes.NewReader(noise(mib+1)), nil))
		empty := must(p.Put(ctx, "empty", strings.NewReader(""), nil))
		for range 2 {
			must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("twin")}))
		}
		// The last ones do not fit one reply.
		contents := must(p.ReadMany(ctx, over, client.Name("missing"), p.Object(0x99999), client.Name("twin"), empty, full, full, full, full, full))
		require.Len(t, contents, 10)
		for i, want := range []error{client.ErrTooLarge, client.ErrNotExist, client.ErrNotExist, client.ErrAmbiguous} {
			assert.ErrorIs(t, contents[i].Err, want)
		}
		assert.Equal(t, client.Content{}, contents[4])
		for _, c := range contents[5:] {
			assert.True(t, bytes.Equal(noise(mib), c.Data))
		}
		assert.Equal(t, []client.Entry{{}, {ID: empty.ID(), Attrs: client.Attrs{}}}, must(p.LookupMany(ctx, []string{"missing", "empty"})))
		assert.ErrorIs(t, errOf(p.LookupMany(ctx, []string{"empty", "twin"})), client.ErrAmbiguous)
	})
}

func TestDamagedObjectFailsAlone(t *testing.T) {
	onEveryLink(t, func(t *testing.T, l *link, p *client.Partition) {
		ctx := t.Context()
		sound := must(p.Put(ctx, "sound", bytes.NewReader(noise(1000)), nil))
		damaged := must(p.Put(ctx, "damaged", bytes.NewReader(noise(1001)), nil))
		for _, path := range must(filepath.Glob(filepath.Join(l.dir, "data", "*", "*"))) {
			if at := bytes.Index(must(os.ReadFile(path)), noise(1001)); at >= 0 {
				file := must(os.OpenFile(path, os.O_WRONLY, 0))
				must(file.WriteAt([]byte("rot"), int64(at)))
				require.NoError(t, file.Close())
			}
		}
		contents := must(p.ReadMany(ctx, damaged, sound))
		assert.ErrorContains(t, contents[0].Err, "checksum")
		assert.Empty(t, contents[0].Data)
		assert.Equal(t, client.Content{Data: noise(1000)}, contents[1])
	})
}
