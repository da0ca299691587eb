package iscsi

import (
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	mib  = 1 << 20
	huge = 64 * mib
)

// stall is what a peer sends before it stops, or goes on with a byte at a time. It never reads.
type stall struct {
	name     string
	offer    string // the keys of its login, or "" to send none
	script   func(p *peer, readCDB []byte) []byte
	trickles bool
}

// pipelined returns a window full of commands.
func pipelined(flags pdu.Flags, length int) func(*peer, []byte) []byte {
	return func(p *peer, cdb []byte) (stream []byte) {
		ahs := pdu.AHS{ExtendedCDB: cdb[16:]}.Append(nil)
		for range commandWindow {
			stream = append(stream, encode(pdu.PDU{Header: p.command(cdb, pdu.Final|flags, length), AHS: ahs})...)
		}
		return stream
	}
}

// announce returns a header that promises this much data.
func (p *peer) announce(h pdu.Header, length int) []byte {
	h[5], h[6], h[7] = byte(length>>16), byte(length>>8), byte(length)
	return h[:]
}

func hugeWrite(p *peer, cdb []byte) pdu.Header { return p.command(cdb, pdu.Final|pdu.Write, huge) }

const bigBursts = "FirstBurstLength=2097152 MaxBurstLength=8388608 MaxRecvDataSegmentLength=262144"

var (
	longText   = []byte(strings.Repeat("k=\x00", 2700))
	firstBurst = burstArray[:]
	burstArray [2 * mib]byte
)

var stalls = []stall{
	{name: "before login", script: func(*peer, []byte) []byte { return nil }},
	{name: "in login", script: func(p *peer, _ []byte) []byte {
		return encode(pdu.PDU{Header: p.immediate(pdu.LoginRequest, pdu.Continue), Data: longText})
	}},
	{name: "idle", offer: bigBursts, script: func(*peer, []byte) []byte { return nil }},
	{name: "in a header", offer: bigBursts, script: func(*peer, []byte) []byte { return make([]byte, 20) }},
	{name: "in text", offer: bigBursts, script: func(p *peer, _ []byte) []byte {
		return encode(pdu.PDU{Header: p.immediate(pdu.TextRequest, pdu.Continue), Data: longText})
	}},
	{name: "in a ping with a digest", offer: "DataDigest=CRC32C", script: func(p *peer, _ []byte) []byte {
		return append(p.announce(p.immediate(pdu.NOPOut, pdu.Final), 2*mib), firstBurst[1:]...)
	}},
	{name: "announcing a write", offer: bigBursts, script: func(p *peer, cdb []byte) []byte { return p.announce(hugeWrite(p, cdb), 0) }},
	{name: "trickling a write", offer: bigBursts, trickles: true, script: func(p *peer, cdb []byte) []byte {
		return p.announce(hugeWrite(p, cdb), 2*mib)
	}},
	{name: "after the first burst", offer: bigBursts, script: func(p *peer, cdb []byte) []byte {
		return append(p.announce(hugeWrite(p, cdb), 2*mib), firstBurst...)
	}},
	{name: "announcing many small writes", offer: bigBursts, script: pipelined(pdu.Write, 64<<10)},
	{name: "announcing many medium writes", offer: bigBursts, script: pipelined(pdu.Write, mib)},
	{name: "announcing many large writes", offer: bigBursts, script: pipelined(pdu.Write, huge)},
	{name: "not reading", offer: "MaxRecvDataSegmentLength=512", script: pipelined(pdu.Read, huge)},
}

// crowd opens count connections, which take turns at the stalls. ReadCDB reads 64 MiB.
func (f *fixture) crowd(count int, readCDB []byte, stalls ...stall) {
	var talkers sync.WaitGroup
	f.t.Cleanup(talkers.Wait) // after the sockets have closed
	peers := make([]*peer, count)
	for i := range peers {
		if peers[i] = f.connect(); stalls[i%len(stalls)].offer != "" {
			peers[i].start(stalls[i%len(stalls)].offer)
		}
	}
	for i, p := range peers {
		s := stalls[i%len(stalls)]
		stream := s.script(p, readCDB)
		require.NoError(f.t, p.socket.SetDeadline(time.Time{}))
		talkers.Go(func() {
			for _, err := p.socket.Write(stream); err == nil && s.trickles; _, err = p.socket.Write([]byte{0}) {
				time.Sleep(300 * time.Millisecond)
			}
		})
	}
}

// Crowd stalls count connections to a target in another process, in every way.
func Crowd(t testing.TB, host string, count int, readCDB []byte) {
	f := &fixture{t: t, addr: Address{Host: host}, cfg: DialConfig{dial: new(net.Dialer).DialContext}}
	f.crowd(count, readCDB, stalls...)
}
