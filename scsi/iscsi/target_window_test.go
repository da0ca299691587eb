package iscsi

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

var numberedOpcodes = []pdu.Opcode{pdu.Command, pdu.NOPOut, pdu.TextRequest, pdu.TaskRequest, pdu.LogoutRequest}

// leaveGap has a numbered request rejected for its data digest, and returns it.
func (p *peer) leaveGap(op pdu.Opcode) pdu.Header {
	h := p.numbered(op, pdu.Final)
	p.write(p.damage(firstDataByte, h, text("SendTargets=All")))
	p.expectOutcome(pdu.Reject, pdu.DataDigestError)
	return h
}

// RFC 7143, sections 4.2.2.1 and 7.1.4.4.
func TestARequestBehindAGapEndsTheConnectionAndIsNotRejected(t *testing.T) {
	f := serveTCP(t)
	for _, damaged := range numberedOpcodes {
		for _, next := range numberedOpcodes {
			p := f.session(bothDigests)
			p.leaveGap(damaged)
			h := p.numbered(next, pdu.Final)
			h.CDB()[0] = opHold
			p.send(h, nil)
			p.expectClosed()
		}
	}
	require.Empty(t, f.started)
	f.session("").stillWorks()
}

// Sections 7.3 and 7.8.
func TestAGapThatNobodyFillsEndsTheConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		for _, damaged := range numberedOpcodes {
			p, start := f.session(bothDigests), time.Now()
			p.leaveGap(damaged)
			time.Sleep(time.Second)
			p.ping()
			p.expectClosed()
			require.Equal(t, 5*time.Second, time.Since(start))
		}
	})
}

// Sections 7.2.1 and 11.6.1.
func TestAGapIsFilledByARetryOrAnAbort(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session(bothDigests)
		p.send(p.leaveGap(pdu.Command), nil)
		p.expectStatus(p.tag, scsi.Good)
		time.Sleep(6 * time.Second)
		p.stillWorks()

		p.leaveGap(pdu.Command)
		p.manage(pdu.AbortTask, p.tag)
		p.expectOutcome(pdu.TaskResponse, pdu.Completed)
		time.Sleep(6 * time.Second)
		p.stillWorks()
	})
}

// Section 4.2.2.1: an immediate request takes no CmdSN.
func TestADamagedImmediateRequestLeavesNoGap(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session(bothDigests)
		p.write(p.damage(firstDataByte, p.immediate(pdu.NOPOut, pdu.Final), pattern(8)))
		p.expectOutcome(pdu.Reject, pdu.DataDigestError)
		time.Sleep(6 * time.Second)
		p.stillWorks()
	})
}
