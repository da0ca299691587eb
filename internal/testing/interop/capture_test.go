package interop

import (
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var be = binary.BigEndian

// capture records what passes through a proxy as a pcap file, which needs no privilege.
type capture struct {
	mu   sync.Mutex
	pcap []byte
}

// record returns the address of a proxy for target.
func (c *capture) record(t *testing.T, target string) string {
	const magic, rawIP = 0xA1B2C3D4, 101
	for _, field := range []uint32{magic, 2<<16 | 4, 0, 0, 0xFFFF, rawIP} {
		c.pcap = be.AppendUint32(c.pcap, field)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() {
		assert.NoError(t, listener.Close())
		running.Wait()
	})
	running.Go(func() {
		for port := uint16(40000); ; port++ {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if !assert.NoError(t, err) {
				return
			}
			out, back := &flow{capture: c, from: port, to: 3260}, &flow{capture: c, from: 3260, to: port}
			out.opposite, back.opposite = back, out
			running.Go(func() { out.relay(far, near) })
			running.Go(func() { back.relay(near, far) })
		}
	})
	return listener.Addr().String()
}

func (c *capture) bytes() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.pcap)
}

// flow is one direction of a connection.
type flow struct {
	*capture
	from, to uint16
	sent     uint32
	opposite *flow
}

func (f *flow) relay(to, from net.Conn) {
	_, _ = io.Copy(to, io.TeeReader(from, f)) // it ends when either side hangs up
	_ = to.Close()
}

// Write records data as TCP segments in IPv4 packets. Checksums stay 0, which tshark does not check.
func (f *flow) Write(data []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for segment := range slices.Chunk(data, 16<<10) {
		const headersLen, tcp, pushAndAck = 40, 6, 0x18
		length := headersLen + len(segment)
		b := be.AppendUint32(be.AppendUint32(be.AppendUint64(f.pcap, 0), uint32(length)), uint32(length))
		b = append(be.AppendUint16(append(b, 0x45, 0), uint16(length)), 0, 0, 0x40, 0, 64, tcp, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1)
		b = be.AppendUint32(be.AppendUint32(be.AppendUint16(be.AppendUint16(b, f.from), f.to), f.sent), f.opposite.sent)
		f.pcap = append(append(b, 5<<4, pushAndAck, 0xFF, 0xFF, 0, 0, 0, 0), segment...)
		f.sent += uint32(len(segment))
	}
	return len(data), nil
}
