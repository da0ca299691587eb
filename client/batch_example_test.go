package client_test

import (
	"context"
	"errors"
	"fmt"

	"osdtarget/client"
	"osdtarget/osdtest"
)

// Replace a part and its index together, or not at all, and read both back in one round trip.
func ExampleAtomicBatch() {
	ctx := context.Background()
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()
	table := target.Client.Partition(client.DefaultPartition)

	batch := table.NewAtomicBatch()
	batch.Create("part1", []byte("old rows"), nil)
	batch.Create("index", []byte("part1"), client.Attrs{"generation": client.Int(1)})
	_, err = batch.Commit(ctx)
	check(err)

	batch.Create("part2", []byte("new rows"), nil)
	batch.Replace(client.Name("index"), []byte("part2"), client.Attrs{"generation": client.Int(2)})
	batch.Remove(client.Name("part1"))
	_, err = batch.Commit(ctx)
	check(err)

	// The first part has gone, so the index stays too.
	batch.Remove(client.Name("index"))
	batch.Remove(client.Name("part1"))
	_, err = batch.Commit(ctx)
	if refusal, ok := errors.AsType[*client.ChangeError](err); ok {
		fmt.Println("change", refusal.Index, "lacks its object:", errors.Is(err, client.ErrNotExist))
	}

	contents, err := table.ReadMany(ctx, client.Name("index"), client.Name("part2"))
	check(err)
	for _, content := range contents {
		check(content.Err)
		fmt.Println(string(content.Data))
	}

	entries, err := table.LookupMany(ctx, []string{"index", "part1"}, "generation")
	check(err)
	fmt.Println(entries[0].Attrs["generation"], entries[1].ID == 0)
	// Output:
	// change 1 lacks its object: true
	// part2
	// new rows
	// 2 true
}
