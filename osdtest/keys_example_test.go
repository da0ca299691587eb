package osdtest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
)

// A manager hands out access, and then stays out of the data's way.
func ExampleWithKeys() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	target, err := osdtest.Start(osdtest.WithKeys(client.NewKeyring()))
	check(err)
	defer func() { check(target.Close()) }()

	// The manager has the keys.
	lab, err := target.Client.CreatePartition(ctx, client.AnyID, nil)
	check(err)
	check(lab.Secure(ctx, wire.AllData))
	run, err := lab.Put(ctx, "run7.dat", strings.NewReader("372.5 K\n"), nil)
	check(err)
	grant, err := run.Grant(ctx, client.AllowRead, time.Hour)
	check(err)
	message := grant.Encode()

	// The client has a connection of its own, and the message.
	connection, err := client.Dial(ctx, target.URL)
	check(err)
	defer func() { check(connection.Close()) }()
	received, err := client.ParseGrant(message)
	check(err)
	object := connection.WithGrant(received).Partition(received.Partition()).Object(received.Object())
	_, err = object.Download(ctx, os.Stdout)
	check(err)
	fmt.Println("removing is refused:", errors.Is(object.Remove(ctx), client.ErrPermission))

	check(run.Revoke(ctx))
	_, err = object.Download(ctx, os.Stdout)
	fmt.Println(err)
	// Output:
	// 372.5 K
	// removing is refused: true
	// the credential has been revoked; ask for a new one
}
