package iscsi_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// echo is a logical unit with one command, which returns what it is sent.
type echo struct{}

func (echo) Identity() scsi.Identity      { return scsi.Identity{Product: "ECHO"} }
func (echo) Operations() []scsi.Operation { return []scsi.Operation{{Code: 0xC0, CDBLen: 16}} }
func (echo) Execute(_ context.Context, cmd *scsi.Command) scsi.Result {
	return cmd.Reply(cmd.DataOut, len(cmd.DataOut))
}

func Example() {
	ctx := context.Background()
	server, err := iscsi.NewServer(scsi.NewTarget(echo{}, nil), iscsi.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()

	session, err := iscsi.Dial(ctx, iscsi.Address{Host: listener.Addr().String()}, iscsi.DialConfig{})
	if err != nil {
		log.Fatal(err)
	}
	cmd := &scsi.Command{CDB: []byte{0xC0}, DataOut: []byte("hello"), DataIn: make([]byte, 64)}
	for range 2 { // the first command of a session meets a unit attention
		result, err := session.Do(ctx, cmd)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%v %q\n", result.Status, cmd.DataIn[:result.DataInLen])
	}
	fmt.Println(session.Close(), server.Shutdown(ctx))
	// Output:
	// CHECK CONDITION ""
	// GOOD "hello"
	// <nil> <nil>
}
