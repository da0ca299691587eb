package iscsi

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// holdAsReader starts a command whose caller has the turn to read.
func holdAsReader(ctx context.Context, t *testing.T, f *fixture, s *Session) (held, <-chan outcome) {
	turn := &s.link.Load().turn
	synctest.Wait()
	require.Len(t, turn.free, 1)
	done := begin(ctx, s, only(opHold))
	synctest.Wait()
	require.Empty(t, turn.free)
	return <-f.started, done
}

func TestNoCommandWaitsForTheReaderToComeBack(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, start := f.dial(), time.Now()
		for _, depth := range []int{1, 2, 3, 8, 1} {
			var callers sync.WaitGroup
			for range depth {
				callers.Go(func() {
					for range 200 {
						checkMove(t, s, 10, 10)
					}
				})
			}
			callers.Wait()
		}
		require.Zero(t, time.Since(start))
	})
}

func TestACallerThatReadsServesOthersAndHandsOver(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, start := f.dial(), time.Now()
		first, firstDone := holdAsReader(t.Context(), t, f, s)
		checkMove(t, s, 10, 10)
		secondDone := begin(t.Context(), s, only(opHold))
		second := <-f.started
		close(first.release)
		require.Equal(t, outcome{}, <-firstDone)
		close(second.release)
		require.Equal(t, outcome{}, <-secondDone)
		require.Zero(t, time.Since(start))
	})
}

func TestACallerThatReadsHeedsItsContextAndALostConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s, start := f.dial(), time.Now()
		ctx, cancel := context.WithCancel(t.Context())
		_, done := holdAsReader(ctx, t, f, s)
		cancel()
		require.Equal(t, outcome{err: context.Canceled}, <-done)
		require.Zero(t, time.Since(start))

		s = f.dial()
		_, done = holdAsReader(t.Context(), t, f, s)
		for _, session := range f.server.allSessions() {
			require.NoError(t, session.socket.Close())
		}
		require.ErrorIs(t, (<-done).err, ErrConnectionLost)
		require.Zero(t, time.Since(start))
	})
}

func TestAnIdleSessionNoticesALostConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		checkMove(t, s, 10, 10)
		require.NoError(t, f.server.allSessions()[0].socket.Close())
		time.Sleep(standBackTime)
		synctest.Wait()
		requireAttention(t, s)
	})
}
