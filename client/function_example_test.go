package client_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"osdtarget/client"
	"osdtarget/osdtest"
)

// Filter a log on the device, so that only the matching lines cross the network.
func ExampleFunction_Run() {
	ctx := context.Background()
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()
	logs := target.Client.Partition(client.DefaultPartition)
	log, err := logs.Put(ctx, "pump.log", strings.NewReader("ok 1\nfault 2\nok 3\nfault 4\n"), nil)
	check(err)

	grep, err := logs.LookupFunction(ctx, "grep") // for your own code: logs.Register(ctx, name, wasm)
	check(err)
	_, err = grep.Run(ctx, client.Call{Inputs: []client.Input{log}, Args: []string{"^fault"}}, os.Stdout)
	check(err)

	_, err = grep.Run(ctx, client.Call{Inputs: []client.Input{log}, Args: []string{"("}}, os.Stdout)
	fmt.Println(errors.Is(err, client.ErrFunction))
	// Output:
	// fault 2
	// fault 4
	// true
}
