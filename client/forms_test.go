package client_test

import (
	"bytes"
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

const nfc, nfd = "caf\u00e9", "cafe\u0301"

// store makes objects that hold their own names.
func store(ctx context.Context, p *client.Partition, names ...string) []*client.Object {
	batch := p.NewAtomicBatch()
	for _, name := range names {
		batch.Store(name, []byte(name), nil)
	}
	return must(batch.Commit(ctx))
}

func TestObjectsAreFoundInAnotherForm(t *testing.T) {
	ctx, p := setup(t)
	_, err := p.Lookup(ctx, nfc)
	require.ErrorIs(t, err, client.ErrNotExist)
	store(ctx, p, "a/"+nfd, "b/"+nfc, nfc+"/"+nfd, "both/"+nfc, "both/"+nfd)
	matches := must(p.CreateTrackingCollection(ctx, client.AnyID, 0, nil))
	for typed, stored := range map[string]string{
		"a/" + nfc: "a/" + nfd, "b/" + nfd: "b/" + nfc,
		nfc + "/" + nfc: nfc + "/" + nfd, nfd + "/" + nfc: nfc + "/" + nfd,
		"both/" + nfc: "both/" + nfc, "both/" + nfd: "both/" + nfd,
	} {
		assert.Equal(t, stored, string(content(ctx, must(p.Lookup(ctx, typed)))))
		assert.Equal(t, stored, must(p.LookupMany(ctx, []string{"c/" + nfc, typed}, "name"))[1].Attrs["name"].String())
		assert.Equal(t, stored, string(must(p.ReadMany(ctx, client.Name(typed)))[0].Data))
		for _, condition := range []client.Condition{client.Equal("name", client.Literal(typed)), client.HasPrefix("name", client.String(typed))} {
			assert.Equal(t, []string{stored}, column(t, "name", p.Query(ctx, where(client.Has("length"), condition), "name")))
			require.NoError(t, matches.Fill(ctx, where(condition)))
			assert.Equal(t, []string{stored}, column(t, "name", matches.Members(ctx, "name")))
			assert.Equal(t, typed == stored, len(must(collect(p.WithExactNames().Query(ctx, where(condition))))) == 1)
		}
		_, err := p.WithExactNames().Lookup(ctx, typed)
		assert.Equal(t, typed == stored, err == nil)
	}
}

func TestSeveralOtherFormsAreAmbiguous(t *testing.T) {
	ctx, p := setup(t)
	store(ctx, p, nfc+"/"+nfd, nfd+"/"+nfd)
	const typed = nfc + "/" + nfc
	_, err := p.Lookup(ctx, typed)
	require.ErrorIs(t, err, client.ErrAmbiguous)
	require.ErrorContains(t, err, `"caf\u00e9/cafe\u0301"`)
	_, err = p.LookupMany(ctx, []string{typed})
	require.ErrorIs(t, err, client.ErrAmbiguous)
	require.ErrorIs(t, must(p.ReadMany(ctx, client.Name(typed)))[0].Err, client.ErrAmbiguous)
	for _, condition := range []func(string, client.Value) client.Condition{client.Equal, client.HasPrefix} {
		_, err = collect(p.Query(ctx, where(condition("name", client.String(typed)))))
		require.ErrorIs(t, err, client.ErrAmbiguous)
	}
	batch := p.NewAtomicBatch()
	batch.Remove(client.Name(typed))
	_, err = batch.Commit(ctx)
	require.ErrorIs(t, err, client.ErrAmbiguous)
	assert.Len(t, must(collect(p.Objects(ctx))), 2)
}

func TestBatchChangesAnotherFormAndCreatesTheExactOne(t *testing.T) {
	ctx, p := setup(t)
	store(ctx, p, "old/"+nfd, "twin/"+nfd, "renamed/"+nfd)
	batch := p.NewAtomicBatch()
	batch.Replace(client.Name("old/"+nfc), []byte("1"), nil)
	batch.Store("twin/"+nfc, nil, nil)
	batch.Write(client.Name("twin/"+nfc), 0, []byte("22"))
	batch.Create("new/"+nfd, nil, nil)
	batch.Write(client.Name("new/"+nfc), 0, []byte("333"))
	batch.Set(client.Name("renamed/"+nfc), client.Attrs{"name": client.String("renamed/" + nfc)})
	batch.Replace(client.Name("renamed/"+nfc), nil, nil)
	must(batch.Commit(ctx))
	assert.Equal(t, []string{"old/" + nfd, "twin/" + nfd, "renamed/" + nfc, "twin/" + nfc, "new/" + nfd}, column(t, "name", p.Objects(ctx, "name")))
	assert.Equal(t, []string{"1", "11", "0", "2", "3"}, column(t, "length", p.Objects(ctx, "length")))

	batch.Remove(client.Name("twin/" + nfc))
	batch.Remove(client.Name("twin/" + nfc))
	_, err := batch.Commit(ctx)
	require.ErrorIs(t, err, client.ErrNotExist, "the second must not fall on the twin")
}

func TestContainersAreFoundInAnotherForm(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p, _, err := osd.EnsurePartition(ctx, nfd, nil)
	require.NoError(t, err)
	collection, _, err := p.Map(nfd).Ensure(ctx, nfd, nil)
	require.NoError(t, err)
	assert.Equal(t, p.ID(), must(osd.LookupPartition(ctx, nfc)).ID())
	assert.Equal(t, collection.ID(), must(p.Map(nfc).Lookup(ctx, nfc)).ID())

	twin, created, err := osd.EnsurePartition(ctx, nfc, nil)
	require.NoError(t, err)
	assert.True(t, created)
	assert.Equal(t, twin.ID(), must(osd.LookupPartition(ctx, nfc)).ID())
	assert.Equal(t, p.ID(), must(osd.LookupPartition(ctx, nfd)).ID())
}

func TestFunctionsAreFoundInAnotherForm(t *testing.T) {
	ctx, p := setup(t)
	// A module that exports an empty _start and a memory.
	code := []byte("\x00asm\x01\x00\x00\x00\x01\x04\x01\x60\x00\x00\x03\x02\x01\x00\x05\x03\x01\x00\x01" +
		"\x07\x13\x02\x06_start\x00\x00\x06memory\x02\x00\x0a\x04\x01\x02\x00\x0b")
	first := must(p.Register(ctx, nfd, code))
	assert.Equal(t, first.ID(), must(p.LookupFunction(ctx, nfc)).ID())
	assert.NotEqual(t, first.ID(), must(p.Register(ctx, nfc, code)).ID())
	assert.Equal(t, first.ID(), must(p.LookupFunction(ctx, nfd)).ID())
}

func TestASCIINamesCostOneCommand(t *testing.T) {
	t.Parallel()
	var commands atomic.Int64
	ctx, p := t.Context(), tapped(t, osdtest.New(t), func(wire.Action, *scsi.Command) error {
		commands.Add(1)
		return nil
	})
	store(ctx, p, "a")
	commands.Store(0)
	_, err := p.Lookup(ctx, "missing")
	require.ErrorIs(t, err, client.ErrNotExist)
	must(p.LookupMany(ctx, []string{"a", "missing"}))
	must(collect(p.Query(ctx, where(client.HasPrefix("name", client.String("missing/"))))))
	assert.EqualValues(t, 3, commands.Load())
}

func TestPutLeavesAnotherFormAlone(t *testing.T) {
	ctx, p := setup(t)
	const unfinished = ".osdtarget-unfinished/" + nfd
	twin := store(ctx, p, nfd, unfinished)[0]
	must(p.Put(ctx, nfc, bytes.NewReader(noise(3<<20)), nil))
	assert.Equal(t, []string{nfd, unfinished, nfc}, column(t, "name", p.Objects(ctx, "name")))
	assert.Equal(t, nfd, string(content(ctx, twin)))
}
