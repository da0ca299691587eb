package client_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/client"
	"osdtarget/osdtest"
)

func TestSetMany(t *testing.T) {
	ctx, p := setup(t)
	first := must(p.CreateMany(ctx, 2500))
	entries := []client.Entry{{ID: first + 9999, Attrs: client.Attrs{"a": client.Int(1), "b": client.Int(1), "c": client.Int(1)}}}
	for i := 2499; i >= 0; i-- {
		attrs := client.Attrs{"a": client.Int(int64(i)), "b": client.Float(float64(i) + 0.5), "0x10000:1": client.Bytes([]byte{byte(i)})}
		if i%2 == 0 {
			attrs["text"] = client.String(fmt.Sprint(i))
		}
		entries = append(entries, client.Entry{ID: first + client.ID(i), Attrs: attrs})
	}
	assert.Equal(t, []client.ID{first + 9999}, must(p.SetMany(ctx, entries)))
	slices.Reverse(entries)
	assert.Equal(t, entries[:2500], must(collect(p.Objects(ctx, "a", "b", "0x10000:1", "text"))))

	_, err := p.SetMany(ctx, []client.Entry{
		{ID: first, Attrs: client.Attrs{"a": client.Int(7)}}, {ID: first + 1, Attrs: client.Attrs{"b": client.String("hot")}},
	})
	assert.ErrorIs(t, err, client.ErrType)
	assert.Equal(t, client.Attrs{"a": client.Int(0)}, must(p.Object(first).Get(ctx, "a")))
}

func BenchmarkSetMany(b *testing.B) {
	const rows = 100_000
	ctx, rng := b.Context(), rand.New(rand.NewPCG(1, 2))
	for b.Loop() {
		b.StopTimer()
		p := osdtest.New(b).Client.Partition(client.DefaultPartition)
		batch := p.NewBatch()
		for i := range rows {
			check(batch.PutBytes(ctx, fmt.Sprintf("runs/%06d.dat", i), nil, nil))
		}
		objects := must(batch.Commit(ctx))
		entries := make([]client.Entry, rows)
		for i := range entries {
			entries[i] = client.Entry{ID: objects[fmt.Sprintf("runs/%06d.dat", i)].ID(), Attrs: client.Attrs{}}
			for column := range 5 {
				entries[i].Attrs[fmt.Sprint("measured", column)] = client.Float(rng.Float64())
				entries[i].Attrs[fmt.Sprint("kind", column)] = client.String(fmt.Sprint("k", rng.IntN(20)))
			}
		}
		b.StartTimer()
		for some := range slices.Chunk(entries, 16384) {
			must(p.SetMany(ctx, some))
		}
		check(p.Flush(ctx))
	}
}
