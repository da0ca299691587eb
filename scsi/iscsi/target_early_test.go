package iscsi

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// eager fills its Data-In and sends a part early. Then it ends as it is told, or when it is aborted.
type eager struct {
	unit
	early  int
	sent   chan struct{}
	ending chan scsi.Result
}

func (u *eager) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	copy(cmd.DataIn, pattern(len(cmd.DataIn)))
	wrapped := *cmd
	wrapped.SendEarly(len(cmd.DataIn)) // which must send nothing
	cmd.SendEarly(u.early)
	cmd.SendEarly(u.early)
	close(u.sent)
	select {
	case result := <-u.ending:
		return result
	case <-ctx.Done():
		return scsi.Result{Status: scsi.TaskAborted}
	}
}

func startEager(t *testing.T, offer string, early, length int) (*eager, *peer) {
	u := &eager{early: early, sent: make(chan struct{}), ending: make(chan scsi.Result, 1)}
	p := serveUnit(t, u, listen(t), ServerConfig{}).session(offer)
	p.send(p.command(moveCDB(nil, length), pdu.Final|pdu.Read, length), nil)
	<-u.sent
	return u, p
}

// Sections 11.4.5, 11.4.8 and 11.7.1: what goes early is a sequence of its own, and the numbers run on.
func TestDataInMayGoBeforeTheCommandEnds(t *testing.T) {
	type piece struct{ length, flags int }
	for name, c := range map[string]struct {
		ending scsi.Result
		rest   []piece
	}{
		"more data":    {scsi.Result{DataInLen: 2500}, []piece{{500, 0x80}, {512, 0}, {512, 0}, {176, 0x80}, {100, 0x81}}},
		"no more data": {ending: scsi.Result{DataInLen: 700}},
		"failure":      {ending: scsi.Sense{Key: scsi.AbortedCommand}.Result()},
	} {
		t.Run(name, func(t *testing.T) {
			u, p := startEager(t, smallBursts, 700, 2500)
			var data []byte
			for i, want := range append([]piece{{512, 0}, {188, 0x80}}, c.rest...) {
				r := p.expect(pdu.DataIn)
				require.Equal(t, want, piece{len(r.data), int(r.Header[1])})
				require.EqualValues(t, i, r.Get(pdu.DataSN))
				require.EqualValues(t, len(data), r.Get(pdu.BufferOffset))
				data = append(data, r.data...)
				if len(data) == u.early {
					u.ending <- c.ending
				}
			}
			require.Equal(t, pattern(2500)[:len(data)], data)
			if c.rest == nil {
				r := p.expectStatus(p.tag, c.ending.Status)
				require.EqualValues(t, 2, r.Get(pdu.DataSN))
				require.EqualValues(t, 1800, r.Get(pdu.Residual))
			}
			p.ping()
		})
	}
}

// The buffer is mapped memory, and far more than the socket holds.
func TestAnAbortLeavesEarlyDataItsBuffer(t *testing.T) {
	const length = 32 << 20
	_, p := startEager(t, "MaxRecvDataSegmentLength=262144", length, length)
	p.manage(pdu.AbortTask, p.tag)
	var data []byte
	for r := p.expect(pdu.DataIn); len(r.data) > 0; r = p.expect(pdu.DataIn) {
		data = append(data, r.data...)
	}
	require.True(t, string(pattern(length)) == string(data))
	p.expectOutcome(pdu.TaskResponse, pdu.Completed)
}
