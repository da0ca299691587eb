package bench

import (
	"context"
	"net"
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"
)

const (
	// gigabit is 1 Gbit/s in bytes a second.
	gigabit = 1_000_000_000 / 8
	// linkBurst is all that an idle link can bank: 4 ms. A sleeper wakes a
	// millisecond or more late, and with less the link would fall short of its rate.
	linkBurst = 512 << 10
	// linkStep is how much is let through at a time.
	linkStep = 64 << 10
)

// link is a listener that counts the bytes of its connections, and can hold them
// to 1 Gbit/s in each direction. It adds no latency and no packet headers.
type link struct {
	net.Listener
	isLimited atomic.Bool
	bytes     atomic.Int64
	in, out   *rate.Limiter
}

func newLink(listener net.Listener) *link {
	return &link{Listener: listener, in: rate.NewLimiter(gigabit, linkBurst), out: rate.NewLimiter(gigabit, linkBurst)}
}

func (l *link) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return linkConn{conn, l}, nil
}

// linkConn hides the socket's own vectored write, which would go around Write.
type linkConn struct {
	net.Conn
	link *link
}

func (c linkConn) Read(p []byte) (int, error) {
	isLimited := c.link.isLimited.Load()
	if isLimited {
		p = p[:min(len(p), linkStep)]
	}
	n, err := c.Conn.Read(p)
	c.link.bytes.Add(int64(n))
	if isLimited && err == nil {
		err = c.link.in.WaitN(context.Background(), n)
	}
	return n, err
}

func (c linkConn) Write(p []byte) (written int, err error) {
	c.link.bytes.Add(int64(len(p))) // first, so that whoever has the bytes finds them counted
	if !c.link.isLimited.Load() {
		return c.Conn.Write(p)
	}
	for step := range slices.Chunk(p, linkStep) {
		if err := c.link.out.WaitN(context.Background(), len(step)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(step)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
