package client_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

// withTexts creates an object for each text, which is its string t.
func withTexts(t *testing.T, p *client.Partition, texts ...string) (objects []*client.Object) {
	first := must(p.CreateMany(t.Context(), len(texts)))
	var entries []client.Entry
	for i, text := range texts {
		id := first + client.ID(i)
		objects = append(objects, p.Object(id))
		entries = append(entries, client.Entry{ID: id, Attrs: client.Attrs{"t": client.String(text)}})
	}
	must(p.SetMany(t.Context(), entries))
	return objects
}

func valuesOfT(t *testing.T, p *client.Partition) []string {
	return column(t, "t", p.Objects(t.Context(), "t"))
}

func TestRetypeConvertsEveryValue(t *testing.T) {
	ctx, p := setup(t)
	objects := withTexts(t, p, "", "NaN", "90", " 1000", "−5", "1.10")
	done := must(p.Retype(ctx, "t", wire.Float))
	assert.Equal(t, []int{4, 2, 3}, []int{done.Converted, done.Removed, done.Reworded})
	assert.Equal(t, []string{"1000"}, column(t, "t", p.Query(ctx, where(client.Above("t", client.Int(400))), "t")))
	assert.Equal(t, []wire.Definition{{Name: "t", Type: wire.Float}}, must(p.Definitions(ctx)))

	_, err := p.Retype(ctx, "t", wire.Integer)
	failed, _ := errors.AsType[*client.RetypeError](err)
	require.NotNil(t, failed)
	assert.Equal(t, []client.Obstacle{{Object: objects[5].ID(), Value: client.Float(1.1), Reason: "would lose digits as an integer"}}, failed.First)

	must(p.Retype(ctx, "t", wire.String))
	assert.Equal(t, []string{"", "", "90", "1000", "-5", "1.1"}, valuesOfT(t, p))
}

func TestRetypeListsFewObstaclesAndChangesNothing(t *testing.T) {
	ctx, p := setup(t)
	texts := append(slices.Repeat([]string{"007", "hot", "1,5"}, 10), "5", "NA")
	withTexts(t, p, texts...)
	_, err := p.Retype(ctx, "t", wire.Float)
	require.ErrorIs(t, err, client.ErrType)
	failed, _ := errors.AsType[*client.RetypeError](err)
	assert.Equal(t, 30, failed.Count)
	assert.Len(t, failed.First, 20)
	assert.Equal(t, texts, valuesOfT(t, p))
}

func TestRetypeSurvivesACutAtEachCommand(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	t.Parallel()
	target := osdtest.New(t)
	ctx, p := t.Context(), target.Client.Partition(client.DefaultPartition)
	var texts []string
	for i := range wire.MaxBatchOps + 10 {
		texts = append(texts, strconv.Itoa(i))
	}
	last := withTexts(t, p, texts...)[len(texts)-1]
	keys := slices.Sorted(maps.Keys(must(last.Get(ctx, client.AllAttrs))))
	errCut, left := errors.New("connection lost"), 0
	cut := tapped(t, target, func(wire.Action, *scsi.Command) error {
		left--
		if left < 0 {
			return errCut
		}
		return nil
	})
	for commands, err := 0, errCut; err != nil; commands++ {
		left = commands
		_, err = cut.Retype(ctx, "t", wire.Integer)
		require.True(t, err == nil || errors.Is(err, errCut), "%v", err)
		require.Equal(t, texts, column(t, "t", p.Query(ctx, where(client.Has("t")), "t")), "cut after %d", commands)
		require.Equal(t, keys, slices.Sorted(maps.Keys(must(last.Get(ctx, client.AllAttrs)))))

		must(p.Retype(ctx, "t", wire.Integer))
		require.Equal(t, texts[401:], column(t, "t", p.Query(ctx, where(client.Above("t", client.Int(400))), "t")))
		stored := must(last.Get(ctx, fmt.Sprintf("%d:1", uint32(wire.NamedValuesPage)), fmt.Sprintf("%d:2", uint32(wire.NamedValuesPage))))
		require.Len(t, stored, 1, "the old values are gone")
		must(p.Retype(ctx, "t", wire.String))
	}
}

// Either the whole of a Set comes before one command of a Retype, or the other way round.
func TestRetypeKeepsWhatOthersSetMeanwhile(t *testing.T) {
	t.Parallel()
	target := osdtest.New(t)
	ctx, p := t.Context(), target.Client.Partition(client.DefaultPartition)
	objects := withTexts(t, p, "1", "2")
	var left int
	var meanwhile func()
	slow := tapped(t, target, func(wire.Action, *scsi.Command) error {
		left--
		if left == -1 {
			meanwhile()
		}
		return nil
	})
	for _, v := range []client.Value{client.Literal("7"), {}} {
		set := func(p *client.Partition) {
			assert.NoError(t, p.Object(objects[0].ID()).Set(ctx, client.Attrs{"t": v}))
		}
		retype := func(p *client.Partition) { must(p.Retype(ctx, "t", wire.Integer)) }
		for _, calls := range [][2]func(*client.Partition){{set, retype}, {retype, set}} {
			for commands := 0; ; commands++ {
				must(p.Retype(ctx, "t", wire.String))
				require.NoError(t, objects[0].Set(ctx, client.Attrs{"t": client.String("1")}))
				left, meanwhile = commands, func() { calls[1](p) }
				calls[0](slow)
				if left >= 0 {
					break
				}
				require.Equal(t, []string{v.String(), "2"}, valuesOfT(t, p), "before command %d", commands)
				require.Equal(t, wire.Integer, must(p.Definitions(ctx))[0].Type)
			}
		}
	}
}
