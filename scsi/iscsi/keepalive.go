package iscsi

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	// pingInterval is how often a connection is looked at. One without input gets a ping.
	pingInterval = 10 * time.Second
	// pingPatience is how many more intervals the peer then has to say anything at all.
	pingPatience = 2
)

// watchdog notices a peer that has gone silent. The connection is read through
// it, so a PDU that is arriving slowly counts, and no PDU pays for a timer.
type watchdog struct {
	socket io.Reader
	heard  atomic.Int64 // bytes
}

func (w *watchdog) Read(p []byte) (int, error) {
	n, err := w.socket.Read(p)
	w.heard.Add(int64(n))
	return n, err
}

// watch returns an error when the peer is silent, or nil once done is closed.
// Ping queues a PDU that the peer must answer, and returns its place in out.
func (w *watchdog) watch(done <-chan struct{}, out *pdu.Sender, ping func() pdu.Mark) error {
	ticker := time.NewTicker(pingInterval)
	defer ticker.Stop()
	var pinged, written pdu.Mark
	var heard, sent int64
	for silent := 0; ; {
		select {
		case <-done:
			return nil
		case <-ticker.C:
		}
		before, heardBefore, sentBefore := written, heard, sent
		written, heard, sent = out.Written(), w.heard.Load(), out.Sent()
		switch {
		case heardBefore < heard:
			silent = 0
		case silent == 0:
			silent, pinged = 1, ping()
			out.Kick()
		case sentBefore < sent && before+1 < pinged:
			silent = 1 // the peer is still taking the data that is ahead of the ping
		case silent < pingPatience:
			silent++
		default:
			return fmt.Errorf("the other end has been silent for %v", (1+pingPatience)*pingInterval)
		}
	}
}
