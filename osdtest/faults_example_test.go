package osdtest_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// orPanic stands for a test's own check of an error.
func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The second WRITE fails, and leaves no trace.
func ExampleTarget_Inject() {
	ctx, target := context.Background(), orPanic(osdtest.Start())
	defer func() { _ = target.Close() }()
	object := orPanic(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))

	orPanic(target.Inject(osdtest.Rule{Command: wire.Write, Nth: 2, SenseKey: scsi.MediumError, SenseCode: scsi.WriteError}))
	for _, text := range []string{"one", "two"} {
		_, err := object.Data(ctx).WriteAt([]byte(text), 0)
		fmt.Println(text, err)
	}
	stored := make([]byte, 3)
	orPanic(object.Data(ctx).ReadAt(stored, 0))
	fmt.Println("stored:", string(stored))
	// Output:
	// one <nil>
	// two WRITE met an injected fault: MEDIUM ERROR, write error
	// stored: one
}

// A lost reply shows which retry loop is right. To repeat an APPEND adds the record twice,
// and to repeat a WRITE at a known offset does no harm.
func ExampleTarget_Inject_retry() {
	ctx, target := context.Background(), orPanic(osdtest.Start())
	defer func() { _ = target.Close() }()

	try := func(command wire.Action, add func(log *client.Object) error) {
		log := orPanic(target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
		fault := orPanic(target.Inject(osdtest.Rule{Command: command, Nth: 1, Drop: osdtest.DropAfter}))
		defer fault.Remove()

		err := add(log)
		for errors.Is(err, iscsi.ErrConnectionLost) {
			err = add(log) // the client logs in again by itself
		}
		stored := make([]byte, 100)
		n, _ := log.Data(ctx).ReadAt(stored, 0)
		fmt.Printf("%v: %d reply lost, error %v, stored %q\n", command, fault.Strikes(), err, stored[:n])
	}
	try(wire.Append, func(log *client.Object) error {
		_, err := log.Append(ctx, []byte("paid;"))
		return err
	})
	try(wire.Write, func(log *client.Object) error {
		_, err := log.Data(ctx).WriteAt([]byte("paid;"), 0)
		return err
	})
	// Output:
	// APPEND: 1 reply lost, error <nil>, stored "paid;paid;"
	// WRITE: 1 reply lost, error <nil>, stored "paid;"
}

// A hang tests a timeout. Once the rule is removed, the target behaves again.
func ExampleFault_Remove() {
	ctx, target := context.Background(), orPanic(osdtest.Start())
	defer func() { _ = target.Close() }()

	fault := orPanic(target.Inject(osdtest.Rule{Command: wire.FlushOSD, Hang: true}))
	brief, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
	defer cancel()
	fmt.Println(errors.Is(target.Client.Flush(brief), context.DeadlineExceeded))

	fault.Remove()
	fmt.Println(target.Client.Flush(ctx))
	// Output:
	// true
	// <nil>
}
