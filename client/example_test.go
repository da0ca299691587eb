package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// Store two objects with attributes, and have the device find one.
func Example() {
	ctx := context.Background()
	target, err := osdtest.Start() // or run "osdtarget serve"
	check(err)
	defer func() { check(target.Close()) }()

	osd, err := client.Dial(ctx, target.URL)
	check(err)
	defer func() { check(osd.Close()) }()
	runs := osd.Partition(client.DefaultPartition)

	_, err = runs.Put(ctx, "run6.dat", strings.NewReader("cold\n"), client.Attrs{"temperature": client.Int(290)})
	check(err)
	_, err = runs.Put(ctx, "run7.dat", strings.NewReader("warm\n"), client.Attrs{"temperature": client.Float(372.5)})
	check(err)

	warm := client.Query{Where: []client.Condition{client.Between("temperature", client.Int(350), client.Int(400))}}
	for match, err := range runs.Query(ctx, warm, "name", "temperature") {
		check(err)
		fmt.Println(match.Attrs["name"], match.Attrs["temperature"].Float())
		_, err = runs.Object(match.ID).Download(ctx, os.Stdout)
		check(err)
	}

	_, err = runs.Lookup(ctx, "run8.dat")
	fmt.Println(errors.Is(err, client.ErrNotExist))
	// Output:
	// run7.dat 372.5
	// warm
	// true
}

func ExampleObject_Data() {
	ctx := context.Background()
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()

	object, err := target.Client.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil)
	check(err)
	data := object.Data(ctx)
	_, err = data.WriteAt([]byte("object storage"), 1<<30)
	check(err)
	_, err = io.Copy(os.Stdout, io.NewSectionReader(data, 1<<30+7, 100))
	check(err)
	// Output: storage
}

// Mark every match of a query, without the matches leaving the device.
func ExampleCollection_SetMembers() {
	ctx := context.Background()
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()
	runs := target.Client.Partition(client.DefaultPartition)
	for _, temperature := range []int64{300, 490} {
		_, err := runs.Create(ctx, client.AnyID, client.Attrs{"temperature": client.Int(temperature), "status": client.String("ok")})
		check(err)
	}

	hot, err := runs.CreateTrackingCollection(ctx, client.AnyID, 0, nil)
	check(err)
	check(hot.Fill(ctx, client.Query{Where: []client.Condition{client.Above("temperature", client.Int(480))}}))
	check(hot.SetMembers(ctx, client.Attrs{"status": client.String("overheated")}))

	for entry, err := range runs.Objects(ctx, "temperature", "status") {
		check(err)
		fmt.Println(entry.Attrs)
	}
	// Output:
	// map[status:ok temperature:300]
	// map[status:overheated temperature:490]
}

// Send a command of your own making, and read its sense data.
func ExampleClient_Do() {
	target, err := osdtest.Start()
	check(err)
	defer func() { check(target.Close()) }()

	request := &wire.Request{CDB: wire.CDB{Action: wire.Read, Partition: 0x12345, Object: 0x10000, Length: 512}}
	_, err = target.Client.Do(context.Background(), request, make([]byte, 512))
	if sense, ok := errors.AsType[*wire.Error](err); ok {
		fmt.Printf("%v: %v, at byte %d\n", sense.Key, sense.Code, sense.Field)
	}
	// Output: ILLEGAL REQUEST: invalid field in CDB, at byte 16
}
