package client_test

import (
	"context"
	"io/fs"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

func errOf[T any](_ T, err error) error { return err }

func TestInProcessAndThroughUnitAttentions(t *testing.T) {
	t.Parallel()
	device := must(osdcmd.Open(t.TempDir(), osdcmd.Options{}))
	defer func() { require.NoError(t, device.Close()) }()
	target := scsi.NewTarget(device, nil)
	p := client.New(target.Connect(scsi.Initiator{})).Partition(client.DefaultPartition)
	object := must(p.Put(t.Context(), "a", strings.NewReader("data"), nil))
	target.Reset()
	assert.Equal(t, "data", string(content(t.Context(), object)))
}

// attentive is a device that never gets past its unit attentions.
type attentive struct {
	scsi.Transport
	commands int
}

func (a *attentive) Do(context.Context, *scsi.Command) (scsi.Result, error) {
	a.commands++
	return scsi.Sense{Key: scsi.UnitAttention, Code: scsi.UnitWasReset}.Result(), nil
}

func TestUnitAttentionsAreRetriedOnlySoOften(t *testing.T) {
	device := &attentive{}
	assert.ErrorContains(t, client.New(device).Flush(t.Context()), "UNIT ATTENTION")
	assert.Equal(t, 9, device.commands)
}

func TestErrorsMatchTheirSentinels(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := must(osd.CreatePartition(ctx, 0x20000, client.Attrs{"max-objects": client.Int(3)}))
	object, collection := must(p.Create(ctx, 0x10000, nil)), must(p.CreateCollection(ctx, client.AnyID, nil))
	require.NoError(t, collection.Add(ctx, object.ID()))
	const missing = 0x99999
	for name, c := range map[string]struct{ err, want error }{
		"taken object":          {errOf(p.Create(ctx, object.ID(), nil)), fs.ErrExist},
		"taken by a collection": {errOf(p.CreateCollection(ctx, object.ID(), nil)), client.ErrExist},
		"taken by a copy":       {errOf(p.Copy(ctx, object.ID(), nil, client.Source{Object: object})), client.ErrExist},
		"taken partition":       {errOf(osd.CreatePartition(ctx, p.ID(), nil)), client.ErrExist},
		"create in nothing":     {errOf(osd.Partition(missing).Create(ctx, 0x10000, nil)), client.ErrNotExist},
		"missing object":        {p.Object(missing).Remove(ctx), fs.ErrNotExist},
		"missing partition":     {errOf(collect(osd.Partition(missing).Objects(ctx))), client.ErrNotExist},
		"missing source":        {errOf(p.CreateTrackingCollection(ctx, client.AnyID, missing, nil)), client.ErrNotExist},
		"missing copy source":   {errOf(p.Copy(ctx, 0x30000, nil, client.Source{Object: p.Object(missing)})), client.ErrNotExist},
		"missing matches":       {p.Collection(missing).Fill(ctx, client.Query{}), client.ErrNotExist},
		"missing name":          {errOf(p.Lookup(ctx, "nobody")), client.ErrNotExist},
		"full partition":        {p.Remove(ctx), client.ErrNotEmpty},
		"full collection":       {collection.Remove(ctx), client.ErrNotEmpty},
		"quota":                 {errOf(p.CreateMany(ctx, 2)), client.ErrNoSpace},
	} {
		assert.ErrorIs(t, c.err, c.want, name)
	}
	err := errOf(p.Create(ctx, 5, nil))
	var sense *wire.Error
	require.ErrorAs(t, err, &sense)
	assert.Equal(t, wire.FieldObject, sense.Field)
	assert.NotErrorIs(t, err, client.ErrExist, "an ID that is too low is not taken")
	require.NoError(t, p.ForceRemove(ctx))
	assert.Empty(t, must(collect(osd.Partitions(ctx))))
}

func TestReadingANewDeviceCreatesNothing(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := osd.Partition(client.DefaultPartition)
	assert.Empty(t, must(collect(p.Objects(ctx, "name"))))
	assert.Empty(t, must(collect(p.Collections(ctx))))
	assert.Empty(t, must(collect(p.Query(ctx, where(client.Has("length"))))))
	assert.Empty(t, must(p.Definitions(ctx)))
	assert.ErrorIs(t, errOf(collect(p.Query(ctx, where(client.Has("colour"))))), client.ErrUnknownAttr)
	assert.ErrorIs(t, p.Object(0x10000).Set(ctx, client.Attrs{"colour": client.Int(1)}), client.ErrNotExist)
	assert.Empty(t, must(collect(osd.Partitions(ctx))))
}

func TestPartitionsAndFormat(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	lab := must(osd.CreatePartition(ctx, client.AnyID, client.Attrs{"name": client.String("lab")}))
	assert.NotEqual(t, client.DefaultPartition, lab.ID())
	assert.Equal(t, lab.ID(), must(osd.LookupPartition(ctx, "lab")).ID())
	assert.Equal(t, []string{"default", "lab"}, column(t, "name", osd.Partitions(ctx, "name")))
	require.NoError(t, osd.Format(ctx, 1<<30))
	assert.Equal(t, client.Attrs{"capacity": client.Int(1 << 30), "partitions": client.Int(0)}, must(osd.Get(ctx, "capacity", "partitions")))
}

func TestListingsAndQueriesSpanManyReplies(t *testing.T) {
	ctx, p := setup(t)
	const count = 1200
	first := must(p.CreateMany(ctx, count))
	// So many keys make one entry long, and the listing takes several parts.
	entries := must(collect(p.Objects(ctx, "id", "partition", "length", "used", "created", "modified", "accessed", "counter", "swap-value")))
	require.Len(t, entries, count)
	for i, entry := range entries {
		require.Equal(t, first+client.ID(i), entry.ID)
		require.Equal(t, uint64(entry.ID), entry.Attrs["id"].Uint())
	}
	assert.Len(t, must(collect(p.Query(ctx, client.Query{}))), count)
	for entry, err := range p.Query(ctx, client.Query{}, "id") {
		require.NoError(t, err)
		assert.Equal(t, first, entry.ID)
		break
	}
}

func TestListingCopesWithAttributesTooLongForIt(t *testing.T) {
	ctx, p := setup(t)
	long := client.Attrs{"a": client.Bytes(noise(60000)), "b": client.Bytes(noise(60001))}
	object := must(p.Create(ctx, client.AnyID, long))
	assert.Equal(t, []client.Entry{{ID: object.ID(), Attrs: long}}, must(collect(p.Objects(ctx, "a", "b"))))
}
