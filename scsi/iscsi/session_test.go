package iscsi

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

func TestDialFindsTheOnlyTarget(t *testing.T) {
	f := serveTCP(t)
	want := f.addr
	f.addr.IQN = ""
	require.Equal(t, want, f.dial().Address())
}

func TestDialErrorsNameTheCause(t *testing.T) {
	f := serveOn(t, listen(t), ServerConfig{MaxSessions: 1})
	_, err := Dial(t.Context(), Address{Host: f.addr.Host, IQN: "iqn.2026-12.a.b"}, f.cfg)
	require.ErrorIs(t, err, ErrTargetNotFound)
	require.EqualError(t, err, "target not found: "+f.addr.Host+" has no iqn.2026-12.a.b; it offers "+DefaultIQN)

	f.dial()
	_, err = Dial(t.Context(), f.addr, f.cfg)
	require.ErrorIs(t, err, ErrLoginRefused)
	require.ErrorContains(t, err, "no room for another session")

	_, err = Dial(t.Context(), Address{Host: f.addr.Host, IQN: "a\x00SessionType=Discovery"}, f.cfg)
	require.ErrorContains(t, err, "is not an iSCSI name")
	_, err = Dial(t.Context(), f.addr, DialConfig{InitiatorName: "me"})
	require.ErrorContains(t, err, `"me" is not an iSCSI name`)

	require.NoError(t, f.server.Shutdown(t.Context()))
	_, err = Dial(t.Context(), f.addr, f.cfg)
	require.ErrorIs(t, err, syscall.ECONNREFUSED)
	require.EqualError(t, err, "cannot reach the iSCSI target at "+f.addr.Host+": connect: connection refused")
}

func checkMove(t *testing.T, s *Session, out, in int) {
	cmd := &scsi.Command{DataOut: pattern(out), DataIn: make([]byte, in)}
	cmd.CDB = moveCDB(cmd.DataOut, in)
	result, err := s.Do(t.Context(), cmd)
	assert.NoError(t, err)
	assert.Equal(t, scsi.Result{DataInLen: in}, result)
	assert.True(t, bytes.Equal(pattern(in), cmd.DataIn), "%d bytes out, %d in", out, in)
}

func TestTransfersAroundEveryLimit(t *testing.T) {
	s := serveTCP(t).dial()
	for _, size := range []int{0, 1, 2, 3, 8 << 10, 64<<10 + 1, 2<<20 - 1, 2 << 20, 2<<20 + 1, 8<<20 + 1, 10<<20 + 1} {
		checkMove(t, s, size, 0)
		checkMove(t, s, 0, size)
		checkMove(t, s, size, size)
	}

	tooMuch := make([]byte, scsi.MaxTransfer+1)
	require.Equal(t, outcome{}, <-begin(t.Context(), s, &scsi.Command{CDB: []byte{opNothing}, DataOut: tooMuch[1:]}))
	result, err := s.Do(t.Context(), &scsi.Command{CDB: []byte{opNothing}, DataOut: tooMuch})
	require.NoError(t, err)
	requireSense(t, result.Sense, scsi.IllegalRequest, invalidFieldInPDU)
	result, err = s.Do(t.Context(), &scsi.Command{CDB: []byte{opNothing}, DataIn: tooMuch})
	require.NoError(t, err)
	require.Equal(t, scsi.Result{DataInLen: scsi.MaxTransfer}, result)
}

func TestResultsAreThoseOfANexus(t *testing.T) {
	s := serveTCP(t).dial()
	for _, out := range []int{0, 5, 10, 15} {
		for _, in := range []int{0, 5, 10, 15} {
			cdb := moveCDB(pattern(out)[:min(out, 10)], min(in, 1)*10)
			if out == 5 {
				cdb = failing(moveCDB(pattern(10), min(in, 1)*10))
			}
			cmd := &scsi.Command{CDB: cdb, DataOut: pattern(out), DataIn: make([]byte, in)}
			result, err := s.Do(t.Context(), cmd)
			require.NoError(t, err)
			require.Equal(t, move(cmd), result)
		}
	}
}

func TestEveryCDBLength(t *testing.T) {
	s := serveTCP(t).dial()
	for length := 16; length <= 260; length++ {
		cmd := &scsi.Command{CDB: append([]byte{opEchoCDB}, pattern(length-1)...), DataIn: make([]byte, 300)}
		result, err := s.Do(t.Context(), cmd)
		require.NoError(t, err)
		require.Equal(t, cmd.CDB, cmd.DataIn[:result.DataInLen])
	}
	for _, length := range []int{0, 261} {
		_, err := s.Do(t.Context(), &scsi.Command{CDB: make([]byte, length)})
		require.ErrorContains(t, err, "a CDB has 1 to 260 bytes")
	}
}

func TestAll256OpcodesGetAStatusWithAndWithoutBuffers(t *testing.T) {
	s := serveTCP(t).dial()
	for code := range 256 {
		if opHold <= code && code <= opSlowStop {
			continue // these wait for the test
		}
		for _, sizes := range [][2]int{{0, 0}, {9, 0}, {0, 9}, {9, 9}} {
			result, err := s.Do(t.Context(), &scsi.Command{CDB: []byte{byte(code)}, DataOut: pattern(sizes[0]), DataIn: pattern(sizes[1])})
			require.NoError(t, err)
			require.Contains(t, []scsi.Status{scsi.Good, scsi.CheckCondition}, result.Status)
		}
	}
}

func TestCommandsGoToTheDialledLUN(t *testing.T) {
	f := serveTCP(t)
	f.addr.LUN = scsi.NewLUN(3)
	s, err := Dial(t.Context(), f.addr, f.cfg)
	require.NoError(t, err)
	result, err := s.Do(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
	require.NoError(t, err)
	requireSense(t, result.Sense, scsi.IllegalRequest, scsi.LogicalUnitNotSupported)
	require.NoError(t, s.Close())
}

// More callers than the window holds, of which some give up at random moments.
// Each overwrites its buffers at once, for the race detector to see.
func TestManyCallersInManySessions(t *testing.T) {
	f := serveTCP(t)
	var callers sync.WaitGroup
	for i := range uint64(3) {
		s := f.dial()
		for j := range uint64(160) {
			callers.Go(func() {
				random := rand.New(rand.NewPCG(i, j))
				for range 5 {
					checkMove(t, s, random.IntN(1<<random.IntN(18)), random.IntN(1<<random.IntN(18)))
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(50_000))*time.Microsecond)
					cmd := &scsi.Command{CDB: moveCDB(pattern(999), 999), DataOut: pattern(999), DataIn: make([]byte, 999)}
					if result, err := s.Do(ctx, cmd); err != nil {
						assert.Equal(t, context.DeadlineExceeded, err)
					} else {
						assert.Equal(t, scsi.Result{DataInLen: 999}, result)
					}
					clear(cmd.DataIn)
					clear(cmd.DataOut)
					cancel()
				}
			})
		}
	}
	callers.Wait()
}

type outcome struct {
	result scsi.Result
	err    error
}

func begin(ctx context.Context, s *Session, cmd *scsi.Command) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		result, err := s.Do(ctx, cmd)
		done <- outcome{result, err}
	}()
	return done
}

func only(op byte) *scsi.Command { return &scsi.Command{CDB: []byte{op}} }

func TestCallersWaitForTheWindow(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		for range 129 {
			begin(t.Context(), s, only(opHold))
		}
		synctest.Wait()
		require.Len(t, f.started, 128)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.Equal(t, outcome{err: context.DeadlineExceeded}, <-begin(ctx, s, only(opHold)))
		close((<-f.started).release)
		synctest.Wait()
		require.Len(t, f.started, 128)

		waiting := begin(t.Context(), s, only(opHold))
		synctest.Wait()
		require.NoError(t, s.Close())
		require.ErrorIs(t, (<-waiting).err, ErrClosed)
	})
}

func TestCancelReturnsOnceTheCommandHasStopped(t *testing.T) {
	for op, want := range map[byte]outcome{opSlowStop: {err: context.Canceled}, opStubborn: {}} {
		inBubble(t, func(t *testing.T, f *fixture) {
			s := f.dial()
			ctx, cancel := context.WithCancel(t.Context())
			done := begin(ctx, s, only(op))
			running := <-f.started
			cancel()
			synctest.Wait()
			require.Error(t, running.ctx.Err())
			require.Empty(t, done)
			close(running.release)
			require.Equal(t, want, <-done)
			checkMove(t, s, 10, 10) // no unit attention, so it is the same connection
		})
	}
}

func TestUnansweredAbortDropsTheConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		_, err := s.Do(ctx, only(opStubborn))
		require.Equal(t, 11*time.Second, time.Since(start))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, ErrConnectionLost)
		close((<-f.started).release)
		requireAttention(t, s)
	})
}

func TestLostConnectionFailsWhatIsInFlightAndTheNextCommandLogsIn(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		calls := []<-chan outcome{begin(t.Context(), s, only(opHold)), begin(t.Context(), s, only(opHold))}
		synctest.Wait()
		require.NoError(t, f.server.allSessions()[0].socket.Close())
		for _, done := range calls {
			err := (<-done).err
			require.ErrorIs(t, err, ErrConnectionLost)
			require.NotErrorIs(t, err, io.EOF)
			require.EqualError(t, err, "iSCSI connection lost: the other end closed the connection")
		}
		for i := range calls {
			calls[i] = begin(t.Context(), s, only(0))
		}
		first, second := <-calls[0], <-calls[1]
		require.ElementsMatch(t, []scsi.Status{scsi.Good, scsi.CheckCondition}, []scsi.Status{first.result.Status, second.result.Status})
		require.Len(t, f.server.allSessions(), 1)
		require.Len(t, f.started, 2, "nothing is sent again")

		require.NoError(t, f.server.Shutdown(t.Context()))
		time.Sleep(standBackTime)
		synctest.Wait()
		_, err := s.Do(t.Context(), only(0))
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestClose(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		done := begin(t.Context(), s, only(opHold))
		running := <-f.started
		require.NoError(t, s.Close())
		require.Error(t, running.ctx.Err())
		require.Empty(t, f.server.allSessions())
		require.Equal(t, outcome{err: ErrClosed}, <-done)
		require.Equal(t, outcome{err: ErrClosed}, <-begin(t.Context(), s, only(0)))
	})
}
