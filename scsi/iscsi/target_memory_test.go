package iscsi

import (
	"context"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

var (
	nothingCDB = []byte{0: opNothing, 15: 0}
	// hugeBuffer is only read, or filled by one command at a time.
	// It is static, because on the heap it would change how the collector paces the benchmarks.
	hugeBuffer = hugeArray[:]
	hugeArray  [huge]byte
)

// took runs a command that must succeed.
func took(t *testing.T, s *Session, out, in int) time.Duration {
	start := time.Now()
	result, err := s.Do(t.Context(), &scsi.Command{CDB: nothingCDB, DataOut: hugeBuffer[:out], DataIn: hugeBuffer[:in]})
	assert.NoError(t, err)
	assert.Equal(t, scsi.Result{DataInLen: in}, result)
	return time.Since(start)
}

// occupy fills the large lane with three commands that run until they are released.
func (f *fixture) occupy() (running []held) {
	for range 3 {
		begin(f.t.Context(), f.dial(), &scsi.Command{CDB: []byte{opHold}, DataIn: hugeBuffer})
		running = append(running, <-f.started)
	}
	return running
}

// occupyMedium does the same to the medium lane.
func (f *fixture) occupyMedium() {
	for range 23 {
		begin(f.t.Context(), f.dial(), &scsi.Command{CDB: []byte{opHold}, DataIn: hugeBuffer[:2*mib]})
	}
	synctest.Wait()
}

func TestUnaskedDataWithoutRoomStopsTheReaderOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.occupyMedium()
		p, start := f.session(bigBursts), time.Now()
		for range 3 {
			p.send(p.command(nothingCDB, pdu.Final|pdu.Write, len(firstBurst)), firstBurst)
			p.expectStatus(p.tag, scsi.Busy)
		}
		p.ping()
		require.Equal(t, time.Second, time.Since(start))
	})
}

// The reader must never wait for memory that only its own reading can free.
func TestPipelinedWritesBeyondTheSessionsShareDoNotStall(t *testing.T) {
	for _, sizes := range [][]int{{mib}, {4 * mib}, {24 * mib}, {mib, 4 * mib, 2 * mib}} {
		inBubble(t, func(t *testing.T, f *fixture) {
			s := f.dial()
			var callers sync.WaitGroup
			for i := range 30 {
				callers.Go(func() { assert.Less(t, took(t, s, sizes[i%len(sizes)], 0), readerWait, "sizes %v", sizes) })
			}
			callers.Wait()
		})
	}
}

func TestAClientIsServedAmongStalledConnections(t *testing.T) {
	check := func(name string, count int, stalls ...stall) {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fixture) {
				f.crowd(count, nothingCDB, stalls...)
				synctest.Wait()
				require.Less(t, f.server.memory.Used(), 295*mib+count*40<<10)
				s := f.dial()
				require.Zero(t, took(t, s, 4096, 0)+took(t, s, 0, 4096))
				// A few rounds of drops, which depend on scheduling. Silence alone would take 40 s.
				for _, size := range []int{mib, 12 * mib} {
					require.Less(t, took(t, s, size, 0), 15*time.Second)
					require.Less(t, took(t, s, 0, size), 15*time.Second)
				}
			})
		})
	}
	check("every way", 500, stalls...)
	for _, s := range stalls[5:] {
		check(s.name, 70, s)
	}
}

func TestAnnouncedWritesAndOnePeerThatDoesNotReadDelayNobody(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		for _, flags := range []pdu.Flags{pdu.Write, pdu.Read} {
			p := f.session("")
			p.write(pipelined(flags, huge)(p, nothingCDB))
			synctest.Wait()
			require.Zero(t, took(t, f.dial(), huge, 0))
			require.NoError(t, p.socket.Close())
			synctest.Wait()
		}
		for range 500 {
			p := f.session("")
			p.send(hugeWrite(p, nothingCDB), nil)
			require.EqualValues(t, 64<<10, p.expect(pdu.R2T).Get(pdu.DesiredLength))
		}
		require.Zero(t, took(t, f.dial(), 0, huge))
	})
}

func TestAStalledTransferEndsAfterAMinuteOrSoonerInACrowd(t *testing.T) {
	for wait, crowded := range map[time.Duration]bool{60500 * time.Millisecond: false, 2500 * time.Millisecond: true} {
		inBubble(t, func(t *testing.T, f *fixture) {
			start, p := time.Now(), f.session("")
			require.NoError(t, p.socket.SetDeadline(time.Time{}))
			p.send(p.command(nothingCDB, pdu.Final|pdu.Read, huge), nil)
			if synctest.Wait(); crowded {
				for range 3 {
					begin(t.Context(), f.dial(), &scsi.Command{CDB: []byte{opHold}, DataIn: hugeBuffer})
				}
			}
			ping := encode(pdu.PDU{Header: pdu.NewImmediate(pdu.NOPOut, pdu.Final, pdu.NoTag)})
			time.Sleep(time.Millisecond)
			for _, err := p.socket.Write(ping); err == nil; _, err = p.socket.Write(ping) {
				time.Sleep(500 * time.Millisecond)
			}
			require.Equal(t, wait, time.Since(start).Truncate(stallCheck))
		})
	}
}

func TestASteadyReaderIsKeptInACrowd(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("MaxRecvDataSegmentLength=1048576 MaxBurstLength=1048576")
		p.send(p.command(nothingCDB, pdu.Final|pdu.Read, 16*mib), nil)
		synctest.Wait()
		for range 3 {
			begin(t.Context(), f.dial(), &scsi.Command{CDB: []byte{opHold}, DataIn: hugeBuffer})
		}
		for range 16 {
			time.Sleep(900 * time.Millisecond)
			p.expect(pdu.DataIn)
		}
		p.stillWorks()
	})
}

func TestLongCommandsWithLargeBuffersTakeTurnsAndStarveNoSmallOnes(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		sessions := []*Session{f.dial(), f.dial(), f.dial()}
		var done []<-chan outcome
		for i := range 6 {
			done = append(done, begin(t.Context(), sessions[i%3], &scsi.Command{CDB: []byte{opHold}, DataOut: pattern(200), DataIn: hugeBuffer}))
		}
		for range 2 {
			time.Sleep(30 * time.Second)
			require.Len(t, f.started, 3)
			for _, s := range sessions {
				require.Zero(t, took(t, s, 4096, 0)+took(t, s, mib, 0)+took(t, s, 0, 4*mib))
			}
			for range 3 {
				close((<-f.started).release)
			}
		}
		for _, d := range done {
			require.Equal(t, outcome{}, <-d)
		}
	})
}

func TestPingsAndAbortsAreAnsweredWhileCommandsWaitForMemory(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		running, p, start := f.occupy(), f.session(bigBursts), time.Now()
		p.send(p.command(moveCDB(nil, 5), pdu.Final|pdu.Read, huge), nil)
		read := p.tag
		p.send(hugeWrite(p, nothingCDB), nil)
		write := p.tag
		p.send(p.immediate(pdu.NOPOut, pdu.Final), []byte("ping"))
		require.Equal(t, "ping", string(p.expect(pdu.NOPIn).data))
		p.manage(pdu.AbortTask, write)
		p.expectOutcome(pdu.TaskResponse, pdu.Completed)
		require.Zero(t, time.Since(start))

		// Four first bursts have room to wait. Further ones are refused at once, since those four need the reader.
		for range 4 {
			p.send(hugeWrite(p, nothingCDB), firstBurst)
		}
		p.ping()
		require.Zero(t, time.Since(start))
		for range 3 {
			p.send(hugeWrite(p, nothingCDB), firstBurst)
			p.expectStatus(p.tag, scsi.TaskSetFull)
		}
		p.ping()
		require.Zero(t, time.Since(start))

		close(running[0].release)
		r := p.expect(pdu.DataIn)
		require.Equal(t, read, r.Get(pdu.TaskTag))
		require.Equal(t, pattern(5), r.data)
		require.EqualValues(t, 2*mib, p.expect(pdu.R2T).Get(pdu.BufferOffset))
	})
}

func TestTheInitiatorRepeatsWhatTheTargetHadNoRoomFor(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.occupyMedium()
		s, data := f.dial(), pattern(2*mib)
		write := &scsi.Command{CDB: moveCDB(data, 0), DataOut: data}
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		require.ErrorIs(t, (<-begin(ctx, s, write)).err, context.DeadlineExceeded)

		start := time.Now()
		require.Equal(t, scsi.Busy, (<-begin(t.Context(), s, write)).result.Status)
		require.InDelta(t, 120, time.Since(start).Seconds(), 3)

		done := begin(t.Context(), s, write)
		time.Sleep(5 * time.Second)
		close((<-f.started).release)
		require.Equal(t, outcome{}, <-done)
	})
}

func TestManySessionsThatWantLargeBuffersAllFinish(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var callers sync.WaitGroup
		for range 5 {
			s := f.dial()
			for range 2 {
				callers.Go(func() {
					// The reply is empty, so the callers can share a buffer.
					result, err := s.Do(t.Context(), &scsi.Command{CDB: moveCDB(nil, 0), DataOut: hugeBuffer[:24*mib], DataIn: hugeBuffer})
					assert.Equal(t, outcome{result: scsi.Result{DataOutResidual: 24 * mib}}, outcome{result, err})
				})
			}
		}
		callers.Wait()
	})
}

func TestOrderedTasksDoNotTakeTheMemoryOfThoseAhead(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session(bigBursts)
		p.send(p.command(moveCDB(nil, 0), pdu.Final|pdu.Write, 5*mib), nil)
		first, r := p.tag, p.expect(pdu.R2T)
		for range 2 { // these would fill the session's share
			p.send(p.command(moveCDB(nil, 0), pdu.Final|pdu.Read|pdu.Flags(pdu.Ordered), 65*mib), nil)
		}
		for p.tag = first; r.Opcode() == pdu.R2T; r.Header = &p.in.Header {
			p.send(p.dataOut(pdu.Final, r.Get(pdu.TransferTag), 0, int(r.Get(pdu.BufferOffset))), firstBurst[:r.Get(pdu.DesiredLength)])
			require.NoError(t, p.in.Next(0))
		}
		require.Equal(t, first, r.Get(pdu.TaskTag))
		p.expectStatus(first+1, scsi.Good)
		p.expectStatus(first+2, scsi.Good)
	})
}

func TestWaitingCommandsAreLimitedInAll(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.occupy()
		f.crowd(64, nothingCDB, stall{offer: bigBursts, script: pipelined(pdu.Read, huge)})
		synctest.Wait()
		p := f.session("")
		for range 9 { // the first eight always have room
			p.send(p.command(nothingCDB, pdu.Final|pdu.Read, huge), nil)
		}
		p.expectStatus(p.tag, scsi.TaskSetFull)
	})
}

func TestTunnelResultsSpendTheSessionsShare(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		s := f.dial()
		require.Equal(t, outcome{}, <-begin(t.Context(), s, scsi.Submit(1, &scsi.Command{CDB: nothingCDB, DataIn: hugeBuffer})))
		require.Greater(t, f.server.memory.Used(), huge)
		require.Equal(t, outcome{result: scsi.Result{DataInLen: huge}}, <-begin(t.Context(), s, scsi.Fetch(1, 0, hugeBuffer)))
		synctest.Wait()
		require.Less(t, f.server.memory.Used(), mib)
	})
}

func TestAnUntouchedTunnelResultGoesSoonerWhenOthersLackItsMemory(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		idle, fetching, late := f.dial(), f.dial(), f.dial()
		submit := scsi.Submit(1, &scsi.Command{CDB: nothingCDB, DataIn: hugeBuffer})
		do := func(s *Session, cmd *scsi.Command) []byte { return (<-begin(t.Context(), s, cmd)).result.Sense }
		fetch := scsi.Fetch(1, 0, make([]byte, 1))
		require.Empty(t, do(idle, submit))
		require.Empty(t, do(fetching, submit))
		time.Sleep(20 * time.Second)
		require.Empty(t, do(fetching, fetch))
		requireSense(t, do(late, submit), scsi.IllegalRequest, scsi.InsufficientResources)
		time.Sleep(2 * time.Second)
		require.Empty(t, do(late, submit))
		require.Empty(t, do(fetching, fetch))
		requireSense(t, do(idle, fetch), scsi.IllegalRequest, scsi.CommandSequenceError)
	})
}

func TestLongTextsAreLimitedInAll(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		long := hello + "X-long=" + strings.Repeat("x", 5000)
		for range 8 {
			require.Zero(t, f.connect().login(pdu.Continue, long).LoginStatus())
		}
		require.Equal(t, pdu.OutOfResources, f.connect().login(pdu.Continue, long).LoginStatus())
		p := f.session("")
		p.send(p.immediate(pdu.TextRequest, pdu.Final), text(long))
		p.expectOutcome(pdu.Reject, pdu.NoResources)
		p.stillWorks()
	})
}

func TestTheOldestPendingLoginMakesRoom(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		start, early, oldest, second := time.Now(), f.session(""), f.connect(), f.connect()
		for range 1022 {
			f.connect()
		}
		f.session("").stillWorks()
		oldest.expectClosed()
		second.start("")
		early.stillWorks()
		require.Zero(t, time.Since(start))
	})
}

func TestNothingOutlivesItsSession(t *testing.T) {
	descriptors := func() int {
		open, err := os.ReadDir(map[bool]string{true: "/proc/self/fd", false: "/dev/fd"}[runtime.GOOS == "linux"])
		require.NoError(t, err)
		return len(open)
	}
	f := serveTCP(t)
	goroutines, before := goleak.IgnoreCurrent(), descriptors()
	t.Run("crowd", func(t *testing.T) {
		guest := *f
		guest.t = t
		guest.crowd(2*len(stalls), nothingCDB, stalls...)
		checkMove(t, guest.dial(), 4096, 4096)
	})
	require.Eventually(t, func() bool { return f.server.memory.Used() == 0 && descriptors() <= before }, time.Minute, 10*time.Millisecond)
	goleak.VerifyNone(t, goroutines) // while the server still runs
}
