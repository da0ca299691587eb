package client_test

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"osdtarget/client"
	"osdtarget/osdtest"
)

// In an N-to-N checkpoint each of N ranks writes an object of its own. A rank works out from its
// number where that object is, so no name is stored or looked up, and the ranks spread evenly over
// the partitions. On Ceph, [client.Placement] can give each partition a pool of its own.
func Example_checkpointNToN() {
	ctx := context.Background()
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()

	const ranks, partitions = 4, 2
	const firstPartition, firstObject client.ID = 0x20000, 0x30000
	for i := range client.ID(partitions) {
		_, err := target.Client.CreatePartition(ctx, firstPartition+i, nil)
		check(err)
	}
	partitionOf := func(rank int) *client.Partition {
		return target.Client.Partition(firstPartition + client.ID(rank%partitions))
	}
	objectOf := func(rank int) *client.Object { return partitionOf(rank).Object(firstObject + client.ID(rank)) }

	// A rank's state is one record, whose key and version are the step. It is stored whole or not at all.
	save := func(rank int, step uint64) {
		state := fmt.Appendf(nil, "rank %d after step %d", rank, step)
		_, err := objectOf(rank).Fork(0).Write(client.Key(step), state).AtVersion(step).Do(ctx)
		check(err)
		check(objectOf(rank).Flush(ctx))
	}
	var job sync.WaitGroup
	for rank := range ranks {
		job.Go(func() {
			_, err := partitionOf(rank).Create(ctx, objectOf(rank).ID(), nil)
			check(err)
			save(rank, 1)
			save(rank, 2)
			if rank != 2 { // which dies before its third checkpoint
				save(rank, 3)
			}
		})
	}
	job.Wait()

	// A probe gives each object's highest version. The job restarts from the last step that all ranks have.
	var reached []uint64
	for i := range partitions {
		for object, err := range partitionOf(i).ProbeObjects(client.Keys{}).Entries(ctx) {
			check(err)
			reached = append(reached, object.Version)
		}
	}
	step := slices.Min(reached)
	fmt.Printf("%d ranks restart from step %d\n", len(reached), step)
	for rank := range ranks {
		saved, err := objectOf(rank).Fork(0).Read(client.Key(step)).Do(ctx)
		check(err)
		fmt.Printf("partition %v, object %v: %s\n", partitionOf(rank).ID(), objectOf(rank).ID(), saved.Entries[0].Data)
	}
	// Output:
	// 4 ranks restart from step 2
	// partition 0x20000, object 0x30000: rank 0 after step 2
	// partition 0x20001, object 0x30001: rank 1 after step 2
	// partition 0x20000, object 0x30002: rank 2 after step 2
	// partition 0x20001, object 0x30003: rank 3 after step 2
}
