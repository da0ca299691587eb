package iscsi

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// RFC 7143, section 11.19.
func TestNOPInWithTheReservedTagDoesNotAdvanceStatSN(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session(bothDigests)
		next := p.ping().Get(pdu.StatSN) + 1
		for range 2 {
			r := p.expect(pdu.NOPIn)
			require.Equal(t, pdu.NoTag, r.Get(pdu.TaskTag))
			require.NotEqual(t, pdu.NoTag, r.Get(pdu.TransferTag))
			require.Equal(t, next, r.Get(pdu.StatSN))
			h := pdu.NewImmediate(pdu.NOPOut, pdu.Final, pdu.NoTag)
			h.Set(pdu.TransferTag, r.Get(pdu.TransferTag))
			p.send(h, nil)
		}
		require.Equal(t, next, p.ping().Get(pdu.StatSN))
	})
}

func TestASilentPeerIsReaped(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		start, p, notReading, portal := time.Now(), f.session(""), f.session(""), f.connect()
		portal.enter(helloPortal)
		notReading.hold(opHold, pdu.Simple)
		running := <-f.started
		p.expect(pdu.NOPIn)
		require.Equal(t, 20*time.Second, time.Since(start))
		p.expectClosed()
		portal.expectClosed()
		<-running.ctx.Done()
		require.Equal(t, 40*time.Second, time.Since(start))
	})
}

func TestASilentTargetLosesItsConnection(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		start, done := time.Now(), begin(t.Context(), s.session, &scsi.Command{CDB: []byte{1}})
		s.expect(pdu.Command)
		r := s.expect(pdu.NOPOut)
		require.True(t, r.Immediate())
		require.NotEqual(t, pdu.NoTag, r.Get(pdu.TaskTag))
		require.Equal(t, pdu.NoTag, r.Get(pdu.TransferTag))
		err := (<-done).err
		require.ErrorIs(t, err, ErrConnectionLost)
		require.ErrorContains(t, err, "silent for 30s")
		require.Equal(t, 40*time.Second, time.Since(start))
	})
}

func TestLongCommandsAndIdleSessionsAreNotReaped(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		busy, idle := f.dial(), f.dial()
		done := begin(t.Context(), busy, &scsi.Command{CDB: []byte{opHold}})
		time.Sleep(time.Hour)
		close((<-f.started).release)
		require.Equal(t, outcome{}, <-done)
		checkMove(t, idle, 1, 1) // a new login would bring a unit attention
	})
}

func TestASlowPeerIsNotReaped(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		const segment, segments = 256 << 10, 20
		p := f.session("MaxRecvDataSegmentLength=262144")
		require.NoError(t, p.socket.SetDeadline(time.Time{}))
		for _, b := range encode(pdu.PDU{Header: p.command(moveCDB(nil, segment*segments), pdu.Final|pdu.Read, segment*segments)}) {
			time.Sleep(7 * time.Second)
			p.write([]byte{b})
		}
		for range segments {
			time.Sleep(7 * time.Second)
			p.expect(pdu.DataIn)
		}
		p.expect(pdu.NOPIn) // which waited behind the data
		p.stillWorks()
	})
}
