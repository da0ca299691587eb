package client_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

var versioned = client.Attrs{"versioned": client.Int(1)}

func TestSnapshotsAndClones(t *testing.T) {
	ctx, p := setup(t)
	empty := must(p.Snapshot(ctx, client.AnyID, nil))
	assert.NotEqual(t, client.DefaultPartition, empty.ID())
	put := func(in *client.Partition, text string) error {
		_, err := in.Put(ctx, "a", strings.NewReader(text), nil)
		return err
	}
	read := func(in *client.Partition) string { return string(content(ctx, must(in.Lookup(ctx, "a")))) }
	require.NoError(t, put(p, "one"))
	snapshot := must(p.Snapshot(ctx, 0x20000, client.Attrs{"name": client.String("monday")}))
	clone := must(snapshot.Clone(ctx, client.AnyID, nil))
	require.NoError(t, errors.Join(put(p, "two"), put(clone, "three")))
	assert.Equal(t, []string{"two", "one", "three"}, []string{read(p), read(snapshot), read(clone)})
	assert.ErrorIs(t, put(snapshot, "four"), client.ErrReadOnly)
	_, err := p.Clone(ctx, snapshot.ID(), nil)
	assert.ErrorIs(t, err, client.ErrExist)

	lineage := must(clone.Lineage(ctx))
	assert.Equal(t, client.Lineage{Kind: wire.Clone, Source: snapshot.ID(), Taken: lineage.Taken}, lineage)
	assert.False(t, lineage.Taken.IsZero())
	require.NoError(t, errors.Join(snapshot.Restore(ctx), clone.Refresh(ctx), clone.Detach(ctx)))
	assert.Equal(t, []string{"one", "one"}, []string{read(p), read(clone)})
	assert.Zero(t, must(clone.Lineage(ctx)))

	assert.ErrorContains(t, clone.Refresh(ctx), "neither a snapshot nor a clone")
	assert.NotErrorIs(t, clone.Refresh(ctx), client.ErrNotExist)
	require.NoError(t, clone.ForceRemove(ctx))
	assert.ErrorIs(t, clone.Refresh(ctx), client.ErrNotExist)
}

func TestVersions(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, versioned))
	const appends = 1100 // more than one part of a listing
	for range appends {
		must(object.Append(ctx, []byte("x")))
	}
	versions := must(collect(object.Versions(ctx)))
	require.Len(t, versions, appends+1)
	for i, v := range versions {
		require.Equal(t, client.Version{Number: uint64(i), Time: v.Time, Length: int64(i)}, v)
	}
	n, err := object.VersionData(ctx, 2).ReadAt(make([]byte, 9), 0)
	assert.Equal(t, 2, n)
	assert.Equal(t, io.EOF, err)
	assert.EqualValues(t, appends+1, must(object.RollBack(ctx, 3)))
	assert.EqualValues(t, appends+2, must(object.CopyToVersion(ctx, client.Source{Object: object}, client.Source{Object: object})))
	assert.Equal(t, "xxxxxx", string(content(ctx, object)))
	assert.EqualValues(t, 5, must(object.TrimVersions(ctx, 5)))
	_, err = object.DownloadVersion(ctx, 4, io.Discard)
	assert.ErrorIs(t, err, client.ErrNoVersion)
	require.NoError(t, object.KeepVersions(ctx, 2))
	assert.Len(t, must(collect(object.Versions(ctx))), 2)

	_, err = must(p.Create(ctx, client.AnyID, nil)).RollBack(ctx, 0)
	assert.ErrorIs(t, err, client.ErrNoVersion)
	_, err = object.CopyToVersion(ctx, client.Source{Object: p.Object(0x99999)})
	assert.ErrorIs(t, err, client.ErrNotExist)
}

func TestPutMakesOneVersion(t *testing.T) {
	ctx, p := setup(t)
	must(p.Put(ctx, "a", strings.NewReader("direct"), client.Attrs{"n": client.Int(1)}))
	contents := [][]byte{nil, noise(3<<20 + 1), []byte("short"), {}, noise(2 << 20)}
	object := must(p.Put(ctx, "a", bytes.NewReader(contents[1]), versioned))
	for _, data := range contents[2:] {
		assert.Equal(t, object.ID(), must(p.Put(ctx, "a", bytes.NewReader(data), client.Attrs{"m": client.Int(int64(len(data)))})).ID())
	}
	_, err := p.Put(ctx, "a", strings.NewReader("direct again"), client.Attrs{"versioned": client.Int(0)})
	require.ErrorContains(t, err, "made direct (0) or versioned (1)")

	require.Len(t, must(collect(object.Versions(ctx))), len(contents))
	for version, want := range contents {
		var got bytes.Buffer
		must(object.DownloadVersion(ctx, uint64(version), &got))
		assert.True(t, bytes.Equal(want, got.Bytes()), "version %d", version)
	}
	assert.Equal(t, client.Attrs{"n": client.Uint(1), "m": client.Uint(2 << 20)}, must(object.Get(ctx, "n", "m")))

	var racing errgroup.Group
	for i := range 8 {
		racing.Go(func() error {
			_, err := p.Put(ctx, "a", bytes.NewReader(noise(100+i)), nil)
			return err
		})
	}
	require.NoError(t, racing.Wait())
	assert.Equal(t, noise(len(content(ctx, object))), content(ctx, object))
	assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))
}

func TestDownloadNeverMixesVersions(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t)
	object := must(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, versioned))
	fills := make(chan byte, 256)
	for fill := range byte(255) {
		fills <- fill
	}
	overwrite := func(wire.Action, *scsi.Command) error {
		_, err := object.Data(ctx).WriteAt(bytes.Repeat([]byte{<-fills}, 3<<20), 0)
		return err
	}
	got := content(ctx, tapped(t, target, overwrite).Object(object.ID()))
	assert.Equal(t, 3<<20, bytes.Count(got, got[:1]))
}

func TestRecordConditions(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t)
	osd, p := target.Client, target.Client.Partition(client.DefaultPartition)
	assert.Empty(t, must(collect(p.ProbeObjects(client.Keys{}).Entries(ctx))))
	object := must(p.Create(ctx, client.AnyID, nil))
	fork, four := object.Fork(math.MaxUint64), client.Keys{First: 10, Count: 4}
	must(fork.Write(client.Key(12), []byte("old")).AtVersion(7).Do(ctx))

	_, err := osd.Apply(ctx, object.Fork(0).Write(client.Key(0), nil), fork.Write(four, []byte("abcd")).IfBelow(7))
	require.ErrorIs(t, err, client.ErrCondition)
	failed, _ := errors.AsType[*client.ConditionError](err)
	assert.Equal(t, 1, failed.Op)
	assert.Equal(t, wire.RecordResult{Code: wire.WriteRecords, Stopped: true, Next: 12, Count: 2, Version: 7},
		must(fork.Write(four, []byte("abcd")).WhileBelow(7).Do(ctx)))
	assert.EqualValues(t, 8, must(fork.Write(client.Key(11), []byte("new")).Do(ctx)).Version)
	assert.Equal(t, []wire.Record{{Key: 10, Version: 7, Data: []byte("a")}},
		slices.Collect(must(fork.Read(four).WhileBelow(8).Do(ctx)).Records()))

	for first, probe := range map[uint64]client.RecordOp{
		math.MaxUint64: object.ProbeForks(client.Keys{}), uint64(object.ID()): p.ProbeObjects(client.Keys{}),
	} {
		assert.Equal(t, []wire.RecordEntry{{First: first, Count: 3, Version: 8, Length: 7}}, must(collect(probe.Entries(ctx))))
	}
	assert.Len(t, must(osd.ProbePartitions(client.Keys{}).Do(ctx)).Entries, 1)
	assert.EqualValues(t, 1, must(object.ResetForks(client.Keys{}).Do(ctx)).Count)
	assert.Zero(t, must(p.ResetObjects(client.Keys{}).Do(ctx)).Count)

	_, err = p.Object(0x99999).Fork(0).Read(four).Do(ctx)
	assert.ErrorIs(t, err, client.ErrNotExist)
	_, err = osd.Apply(ctx, fork.Read(four), osd.Partition(0x20000).ProbeObjects(four))
	assert.ErrorContains(t, err, "one partition")
}

func TestLargeRecordsComeBackWhole(t *testing.T) {
	ctx, target := t.Context(), osdtest.New(t)
	fork := must(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil)).Fork(0)
	data := noise(6 << 20)
	must(fork.Write(client.Keys{First: 5, Count: 3 << 10}, data[:3<<20]).Do(ctx))
	must(fork.Write(client.Key(1<<40), data[3<<20:]).Do(ctx))
	must(fork.Write(client.Key(1<<40+1), []byte("outside")).Do(ctx))
	keys := client.Keys{First: 1, Count: 1 << 40}
	joined := func(entries []wire.RecordEntry) (all []byte) {
		for _, e := range entries {
			all = append(all, e.Data...)
		}
		return all
	}
	assert.True(t, bytes.Equal(data, joined(must(collect(fork.Read(keys).Entries(ctx))))))
	assert.True(t, bytes.Equal(data, joined(must(fork.Read(keys).Do(ctx)).Entries)))
	taken := must(target.Client.Apply(ctx, fork.Read(keys), fork.Reset(keys)))
	assert.True(t, bytes.Equal(data, joined(taken[0].Entries)))
	assert.Len(t, must(fork.Probe(client.Keys{}).Do(ctx)).Entries, 1)
}
