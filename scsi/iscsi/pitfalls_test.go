package iscsi

// Mistakes that other iSCSI targets have made. The rest are tested with their subjects:
//
//	TestOnlyNonImmediateCommandsAdvanceExpCmdSN
//	TestSequenceNumbersWrap
//	TestNOPInWithTheReservedTagDoesNotAdvanceStatSN
//	TestAll256OpcodesGetAStatusWithAndWithoutBuffers
//	TestDataInIsSplitAtSegmentsAndBursts
//	TestDigestsCoverPaddingAndStayOutOfLengthFields (package pdu)
//	TestDigestsWorkForEveryPDUTypeAndInDiscoverySessions
//	TestLoginWithTheSameNameAndISIDReplacesTheOldSession
//	TestASilentPeerIsReaped
//	TestCHAPChallengesOf1024BytesWork
//	TestSendTargetsWorksInDiscoveryAndNormalSessions
//	TestBidirectionalCommandBytes

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// trickle moves one byte at a time. A pipe has no buffer in which they could gather.
type trickle struct{ net.Conn }

func (c trickle) Read(p []byte) (int, error) { return c.Conn.Read(p[:min(1, len(p))]) }

func (c trickle) Write(p []byte) (n int, err error) {
	for ; n < len(p) && err == nil; n++ {
		_, err = c.Conn.Write(p[n : n+1])
	}
	return n, err
}

func TestAStreamThatArrivesOneByteAtATimeBehavesTheSame(t *testing.T) {
	f := servePipes(t, guarded)
	whole := f.cfg.dial
	f.cfg.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := whole(ctx, network, address)
		return trickle{c}, err
	}
	for _, offer := range []string{"", bothDigests} {
		p := f.connect()
		p.authenticate("bob", bobSecret)
		p.start(offer)
		p.everyKindOfPDU()

		f.cfg.User, f.cfg.Mutual, f.cfg.HeaderDigest, f.cfg.DataDigest = alice, lab, offer != "", offer != ""
		checkMove(t, f.dial(), 1001, 1002)
	}
}

// RFC 7143, section 4.2.2.1.
func TestDataOutDoesNotAdvanceExpCmdSN(t *testing.T) {
	p, data := serveTCP(t).session("InitialR2T=No"), pattern(10)
	p.send(p.command(moveCDB(data, 0), pdu.Write, len(data)), nil)
	h := p.dataOut(pdu.Final, pdu.NoTag, 0, 0)
	h.Set(pdu.CmdSN, p.cmdSN) // these bytes are reserved in Data-Out
	p.send(h, data)
	require.Equal(t, p.cmdSN, p.expectStatus(p.tag, scsi.Good).Get(pdu.ExpCmdSN))
}

// Section 11.4.5.
func TestAReadOfLength0GetsTheRightResidual(t *testing.T) {
	p := serveTCP(t).session("")
	for _, c := range []struct{ cdb, expected, flags, residual int }{{0, 0, 0x80, 0}, {0, 512, 0x82, 512}, {512, 0, 0x84, 512}} {
		p.send(p.command(moveCDB(nil, c.cdb), pdu.Final|pdu.Read, c.expected), nil)
		r := p.expectStatus(p.tag, scsi.Good)
		require.EqualValues(t, c.flags, r.Header[1])
		require.EqualValues(t, c.residual, r.Get(pdu.Residual))
	}
}

// Section 13.14.
func TestImmediateDataCountsTowardFirstBurstLength(t *testing.T) {
	p, data := serveTCP(t).session("InitialR2T=No FirstBurstLength=1024"), pattern(1025)
	for _, length := range []int{1024, 1025} {
		p.send(p.command(moveCDB(data[:length], 0), pdu.Write, length), data[:1000])
		p.send(p.dataOut(pdu.Final, pdu.NoTag, 0, 1000), data[1000:length])
		require.Equal(t, length == 1024, p.expect(pdu.Response).Status() == scsi.Good)
	}
}

func TestNOPOutAndAbortTaskAreAnsweredAtOnceWhileALongCommandRuns(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		start, p := time.Now(), f.session("")
		long := p.hold(opHold, pdu.Ordered)
		<-f.started
		p.ping()
		p.manage(pdu.AbortTask, long)
		p.expectOutcome(pdu.TaskResponse, 0)
		require.Zero(t, time.Since(start))
	})
}
