package client_test

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"osdtarget/client"
	"osdtarget/osdtest"
)

// newObject returns an empty object on a new target, and what stops that.
func newObject(ctx context.Context) (*client.Client, *client.Object, func()) {
	target, err := osdtest.Start()
	check(err)
	object, err := target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil)
	check(err)
	return target.Client, object, func() { check(target.Close()) }
}

// A directory is a fork with a record for each entry, at the hash of its name. A real
// one would keep a list in each record, for the names whose hashes are the same.
func ExampleFork_directory() {
	ctx := context.Background()
	osd, object, stop := newObject(ctx)
	defer stop()
	directory := object.Fork(0)
	slot := func(name string) client.Keys {
		hash := sha256.Sum256([]byte(name))
		return client.Key(binary.BigEndian.Uint64(hash[:]))
	}

	// Only a record that is unwritten has a version below 1, so one create wins.
	var winners atomic.Int32
	var racing sync.WaitGroup
	for range 32 {
		racing.Go(func() {
			_, err := directory.Write(slot("draft"), []byte("draft")).IfBelow(1).Do(ctx)
			if !errors.Is(err, client.ErrCondition) {
				check(err)
				winners.Add(1)
			}
		})
	}
	racing.Wait()
	fmt.Println("creates that won:", winners.Load())

	// A rename is one command, so nobody sees both names or neither.
	old, err := directory.Read(slot("draft")).Do(ctx)
	check(err)
	rename := func(to string) error {
		_, err := osd.Apply(ctx,
			directory.Check(slot("draft"), old.Version),
			directory.Write(slot(to), []byte(to)),
			directory.Reset(slot("draft")))
		return err
	}
	check(rename("final"))
	fmt.Println("a second rename lost:", errors.Is(rename("other"), client.ErrCondition))

	for entry, err := range directory.Read(client.Keys{}).Entries(ctx) {
		check(err)
		fmt.Printf("entry: %s\n", entry.Data)
	}
	// Output:
	// creates that won: 1
	// a second rename lost: true
	// entry: final
}

// In a column store an object is a shard, a fork a column and a key a row.
func ExampleFork_columnStore() {
	ctx := context.Background()
	osd, shard, stop := newObject(ctx)
	defer stop()
	const sample, catalyst, note = 0, 1, 2

	// A row goes to all its columns in one step. A cell that it lacks costs nothing.
	for row, cells := range [][]string{{"s-17", "Pt"}, {"s-18", "Pd", "cracked"}, {"s-19", "Pt"}} {
		var writes []client.RecordOp
		for column, cell := range cells {
			writes = append(writes, shard.Fork(uint64(column)).Write(client.Key(uint64(row)), []byte(cell)))
		}
		_, err := osd.Apply(ctx, writes...)
		check(err)
	}

	// A scan of one column reads no other.
	column, err := shard.Fork(catalyst).Read(client.Keys{}).Do(ctx)
	check(err)
	for cell := range column.Records() {
		fmt.Printf("row %d has %s\n", cell.Key, cell.Data)
	}

	row, err := osd.Apply(ctx, shard.Fork(sample).Read(client.Key(1)), shard.Fork(note).Read(client.Key(1)))
	check(err)
	fmt.Printf("%s is %s\n", row[0].Entries[0].Data, row[1].Entries[0].Data)

	for column, err := range shard.ProbeForks(client.Keys{}).Entries(ctx) {
		check(err)
		fmt.Printf("column %d: cells %d, bytes %d\n", column.First, column.Count, column.Length)
	}
	// Output:
	// row 0 has Pt
	// row 1 has Pd
	// row 2 has Pt
	// s-18 is cracked
	// column 0: cells 3, bytes 12
	// column 1: cells 3, bytes 6
	// column 2: cells 1, bytes 7
}

// N processes write one checkpoint without locks. A record is a byte, and its version the
// number of the checkpoint, so a write that comes late cannot spoil a newer one.
func ExampleFork_checkpoint() {
	ctx := context.Background()
	_, object, stop := newObject(ctx)
	defer stop()
	file := object.Fork(0)
	const ranks, stride, strides = 4, 3, 2

	var writers sync.WaitGroup
	for checkpoint, letter := range map[uint64]rune{1: 'a', 2: 'A'} { // both at once, in any order
		for part := range uint64(ranks * strides) {
			writers.Go(func() {
				state := strings.Repeat(string(letter+rune(part%ranks)), stride)
				_, err := file.Write(client.Keys{First: part * stride, Count: stride}, []byte(state)).WhileBelow(checkpoint).Do(ctx)
				check(err)
			})
		}
	}
	writers.Wait()

	// The check fails unless checkpoint 2 is whole.
	whole := client.Keys{Count: ranks * stride * strides}
	_, err := file.Check(whole, 2).Do(ctx)
	check(err)
	for part, err := range file.Read(whole).Entries(ctx) {
		check(err)
		fmt.Printf("%s", part.Data)
	}
	// Output: AAABBBCCCDDDAAABBBCCCDDD
}
