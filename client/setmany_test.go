package client_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"osdtarget/client"
	"osdtarget/osdtest"
)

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
