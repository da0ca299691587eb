package iscsi

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// These tests follow RFC 7143, section 11.9.1, AsyncEvent 1.

func (p *peer) expectLogoutAsked() {
	p.t.Helper()
	r := p.expect(pdu.AsyncMessage)
	require.Equal(p.t, pdu.NoTag, r.Get(pdu.TaskTag))
	require.Equal(p.t, unhex(p.t, "01 00 0000 0000 0002"), r.Header[36:44])
}

func TestShutdownWaitsOnlyForInitiatorsThatDoNotLogOut(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.dial()
		start := time.Now()
		require.NoError(t, f.server.Shutdown(t.Context()))
		require.LessOrEqual(t, time.Since(start), standBackTime)
	})
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		start, done := time.Now(), f.shutDown(t.Context())
		p.expectLogoutAsked()
		p.expectClosed()
		require.NoError(t, <-done)
		require.Equal(t, 2*time.Second, time.Since(start))
	})
}

func TestALogoutThatWasAskedForLetsCommandsFinishForAWhile(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		tag := p.hold(opHold, pdu.Simple)
		quick := <-f.started
		p.hold(opHold, pdu.Simple)
		endless := <-f.started
		start, done := time.Now(), f.shutDown(t.Context())
		p.expectLogoutAsked()
		p.send(p.immediate(pdu.LogoutRequest, pdu.Final), nil)
		time.Sleep(time.Second)
		require.NoError(t, quick.ctx.Err())
		close(quick.release)
		p.expectStatus(tag, scsi.Good)
		p.expectOutcome(pdu.LogoutResponse, pdu.Completed)
		require.Error(t, endless.ctx.Err())
		require.Equal(t, 2*time.Second, time.Since(start))
		p.expectClosed()
		require.NoError(t, <-done)
	})
}

func TestAShutdownThatRunsOutOfTimeSaysWhichCommandsNeverStarted(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		p.hold(opHold, pdu.Ordered)
		<-f.started
		p.hold(opHold, pdu.Simple)
		p.ping()
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		done := f.shutDown(ctx)
		p.expectLogoutAsked()
		requireSense(t, pdu.Sense(p.expectStatus(p.tag-1, scsi.CheckCondition).data), scsi.NotReady, 0x0400)
		p.expectClosed()
		require.ErrorIs(t, <-done, context.DeadlineExceeded)
		require.Empty(t, f.started)
	})
}

// dialAcrossRestart returns a session with f, and a function that starts the server which takes its place.
func (f *fixture) dialAcrossRestart() (s *Session, restart func(ServerConfig) *fixture) {
	var current atomic.Pointer[DialConfig]
	current.Store(new(f.cfg))
	f.cfg.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		return current.Load().dial(ctx, network, address)
	}
	return f.dial(), func(cfg ServerConfig) *fixture {
		next := servePipes(f.t, cfg)
		current.Store(&next.cfg)
		return next
	}
}

func TestRestartFailsNoCommandAndRepeatsNone(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, restart := f.dialAcrossRestart()
		var calls []<-chan outcome
		for range commandWindow + 3 {
			calls = append(calls, begin(t.Context(), s, only(opHold)))
		}
		synctest.Wait()
		done := f.shutDown(t.Context())
		time.Sleep(5 * time.Second)
		calls = append(calls, begin(t.Context(), s, only(opHold)))
		for range commandWindow {
			close((<-f.started).release)
		}
		require.NoError(t, <-done)
		time.Sleep(14 * time.Second)
		next := restart(ServerConfig{})
		for range 3 { // the fourth meets the unit attention
			close((<-next.started).release)
		}
		statuses := map[scsi.Status]int{}
		for _, call := range calls {
			got := <-call
			require.NoError(t, got.err)
			statuses[got.result.Status]++
		}
		require.Equal(t, map[scsi.Status]int{scsi.Good: commandWindow + 3, scsi.CheckCondition: 1}, statuses)
		require.Empty(t, f.started)
		require.Empty(t, next.started)
	})
}

func TestACommandThatAStopAbortedIsNotRepeated(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, restart := f.dialAcrossRestart()
		call := begin(t.Context(), s, only(opHold))
		<-f.started
		next := restart(ServerConfig{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, f.server.Shutdown(ctx), context.DeadlineExceeded)
		require.ErrorIs(t, (<-call).err, ErrConnectionLost)
		requireAttention(t, s)
		require.Empty(t, next.started)
	})
}

func TestTheWaitForARestartIsBounded(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, restart := f.dialAcrossRestart()
		closed := f.dial()
		require.NoError(t, f.server.Shutdown(t.Context()))
		start, waiting := time.Now(), begin(t.Context(), closed, only(0))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, (<-begin(ctx, s, only(0))).err, context.DeadlineExceeded)
		require.NoError(t, closed.Close())
		require.ErrorIs(t, (<-waiting).err, ErrClosed)
		for range 2 { // the second does not wait again
			require.ErrorContains(t, (<-begin(t.Context(), s, only(0))).err, "the target stopped, and was not back within 15s")
			require.Equal(t, 15*time.Second, time.Since(start))
		}
		restart(ServerConfig{})
		requireAttention(t, s)
	})
}

func TestATargetThatIsBackAndRefusesTheLoginIsNotWaitedFor(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, restart := f.dialAcrossRestart()
		require.NoError(t, f.server.Shutdown(t.Context()))
		restart(guarded)
		start := time.Now()
		require.ErrorIs(t, (<-begin(t.Context(), s, only(0))).err, ErrAuthentication)
		require.Zero(t, time.Since(start))
	})
}

func TestACommandThatCrossedTheRequestIsSentAgain(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		refuse := func(command received) {
			h := s.answer(command, pdu.Response, pdu.Final)
			h.SetStatus(scsi.CheckCondition)
			s.send(h, pdu.SenseSegment(shuttingDown().Sense))
		}
		done := begin(t.Context(), s.session, only(1))
		refuse(s.expect(pdu.Command))
		require.Equal(t, outcome{result: shuttingDown()}, <-done, "no logout was asked for")

		done = begin(t.Context(), s.session, only(2))
		for session := range maxRestarts {
			if session > 0 {
				s.peer = newPeer(t, <-s.listener.conns)
				s.grant("AuthMethod=None")
				s.grant("")
			}
			command := s.expect(pdu.Command)
			require.EqualValues(t, 2, command.CDB()[0])
			s.send(pdu.AskForLogout(time.Second), nil)
			refuse(command)
			s.expect(pdu.LogoutRequest) // which needs no answer
			s.expectClosed()
		}
		require.ErrorContains(t, (<-done).err, "did not start the command, in 8 sessions in a row")
	})
}
