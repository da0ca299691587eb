package client_test

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"

	"osdtarget/scsi/iscsi"
)

// cuttableLink relays one connection to a target, until it is cut with no logout.
type cuttableLink struct {
	url string
	cut func()
}

func newCuttableLink(t *testing.T, url string) cuttableLink {
	host, listener := must(iscsi.ParseURL(url)).Host, must(net.Listen("tcp", "127.0.0.1:0"))
	ctx, cut := context.WithCancel(t.Context())
	relay := func(to, from net.Conn) {
		context.AfterFunc(ctx, func() { _ = to.Close() })
		_, _ = io.Copy(to, from) // until it is cut
	}
	go func() {
		near, far := must(listener.Accept()), must(net.Dial("tcp", host))
		_ = listener.Close()
		go relay(near, far)
		relay(far, near)
	}()
	return cuttableLink{strings.Replace(url, host, listener.Addr().String(), 1), cut}
}
