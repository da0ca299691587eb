package iscsi

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// inBubble runs a test in which synctest.Wait tells when the target has done all it will.
func inBubble(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) { test(t, servePipes(t, ServerConfig{})) })
}

// SAM-4, clause 8.6.
func TestTaskAttributes(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		running := map[uint32]held{}
		starts := func(want ...uint32) {
			t.Helper()
			synctest.Wait()
			var got []uint32
			for len(f.started) > 0 {
				h := <-f.started
				running[uint32(h.id)], got = h, append(got, uint32(h.id))
			}
			require.ElementsMatch(t, want, got)
		}
		finish := func(tag uint32) {
			close(running[tag].release)
			p.expectStatus(tag, scsi.Good)
		}
		a, b := p.hold(opHold, pdu.Simple), p.hold(opHold, pdu.Untagged)
		ordered := p.hold(opHold, pdu.Ordered)
		c, d := p.hold(opHold, pdu.Simple), p.hold(opHold, pdu.Simple)
		starts(a, b)
		head := p.hold(opHold, pdu.HeadOfQueue)
		afterHead := p.hold(opHold, pdu.Simple)
		starts(head)
		finish(b)
		starts()
		finish(a)
		starts(ordered)
		finish(ordered)
		starts(c, d)
		finish(head)
		starts(afterHead)
	})
}

func TestOrderedTaskWaitsForAWriteThatLacksItsData(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		p.send(p.command(moveCDB(pattern(8), 0), pdu.Final|pdu.Write, 8), nil)
		write, data := p.tag, p.dataOut(pdu.Final, p.expect(pdu.R2T).Get(pdu.TransferTag), 0, 0)
		p.hold(opHold, pdu.Ordered)
		synctest.Wait()
		require.Empty(t, f.started)
		p.send(data, pattern(8))
		p.expectStatus(write, scsi.Good)
		<-f.started
	})
}

func TestACAIsRefused(t *testing.T) {
	p := serveTCP(t).session("")
	p.hold(opHold, pdu.ACA)
	p.expectSense(scsi.IllegalRequest, 0x4900)
	p.stillWorks()
}

// RFC 7143, section 11.6.1.
func TestAbortIsAnsweredOnceNothingRuns(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		p.hold(opHold, pdu.Simple)
		bystander := <-f.started
		p.manage(pdu.AbortTask, p.hold(opSlowStop, pdu.Simple)+1000)
		p.expectOutcome(pdu.TaskResponse, 1)
		victim := <-f.started

		p.manage(pdu.AbortTask, uint32(victim.id))
		request := p.tag
		synctest.Wait()
		require.Error(t, victim.ctx.Err())
		p.ping()
		close(victim.release)
		require.Equal(t, request, p.expectOutcome(pdu.TaskResponse, 0).Get(pdu.TaskTag))

		require.NoError(t, bystander.ctx.Err())
		close(bystander.release)
		p.expectStatus(uint32(bystander.id), scsi.Good)
		for range 2 { // both workers are fit for more
			p.hold(opHold, pdu.Simple)
			require.NoError(t, (<-f.started).ctx.Err())
		}
	})
}

func TestCommandThatOutrunsItsAbortSendsItsStatusFirst(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	tag := p.hold(opStubborn, pdu.Simple)
	victim := <-f.started
	p.manage(pdu.AbortTask, tag)
	<-victim.ctx.Done()
	close(victim.release)
	p.expectStatus(tag, scsi.Good)
	p.expectOutcome(pdu.TaskResponse, 1)
	p.stillWorks()
}

func TestAbortOfTasksThatHaveNotStarted(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	p.send(p.command([]byte{opHold}, pdu.Final|pdu.Write, 8), nil)
	write, lateData := p.tag, p.dataOut(pdu.Final, p.expect(pdu.R2T).Get(pdu.TransferTag), 0, 0)
	ordered := p.hold(opHold, pdu.Ordered)
	behind := p.hold(opHold, pdu.Simple)

	p.manage(pdu.AbortTask, ordered)
	p.expectOutcome(pdu.TaskResponse, 0)
	freed := <-f.started
	require.EqualValues(t, behind, freed.id)
	p.manage(pdu.AbortTask, write)
	p.expectOutcome(pdu.TaskResponse, 0)
	p.send(lateData, pattern(8))
	close(freed.release)
	p.expectStatus(behind, scsi.Good)
	p.stillWorks()
	require.Empty(t, f.started)
}

// Section 11.6.1: aborting a command that never arrived closes the gap that it left.
func TestAbortOfAMissingCommand(t *testing.T) {
	p := serveTCP(t).session("")
	p.command(nil, pdu.Final, 0)
	p.manage(pdu.AbortTask, p.tag)
	p.expectOutcome(pdu.TaskResponse, 0)
	p.stillWorks()
}

// Section 11.5.1.
func TestTaskSetsAndResets(t *testing.T) {
	for function, isReset := range map[pdu.Function]bool{
		pdu.AbortTaskSet: false, pdu.ClearTaskSet: false, pdu.UnitReset: true, pdu.TargetWarmReset: true,
	} {
		inBubble(t, func(t *testing.T, f *fixture) {
			p, other := f.session(""), f.session("")
			p.hold(opHold, pdu.Ordered)
			ours := <-f.started
			p.hold(opHold, pdu.Simple)
			tag := other.hold(opSlowStop, pdu.Simple)
			theirs := <-f.started

			p.manage(function, pdu.NoTag)
			synctest.Wait()
			require.Error(t, ours.ctx.Err())
			require.Equal(t, isReset, theirs.ctx.Err() != nil)
			if isReset {
				p.ping() // the response waits for the other session's task
				close(theirs.release)
				other.expectStatus(tag, scsi.TaskAborted)
				p.expectOutcome(pdu.TaskResponse, 0)
				for _, session := range []*peer{p, other} {
					session.hold(opHold, pdu.Simple)
					session.expectSense(scsi.UnitAttention, scsi.UnitWasReset)
				}
			} else {
				p.expectOutcome(pdu.TaskResponse, 0)
				close(theirs.release)
				other.expectStatus(tag, scsi.Good)
			}
			p.stillWorks()
			other.stillWorks()
			require.Empty(t, f.started)
		})
	}
}

func TestResetInTheMiddleOfAnotherSessionsData(t *testing.T) {
	inBubble(t, func(_ *testing.T, f *fixture) {
		p, other := f.session(""), f.session("")
		const length = 5 << 20 // so that the buffer would be unmapped under the reader
		other.send(other.command([]byte{opHold}, pdu.Final|pdu.Write, length), nil)
		write := encode(pdu.PDU{Header: other.dataOut(0, other.expect(pdu.R2T).Get(pdu.TransferTag), 0, 0), Data: pattern(1000)})
		other.write(write[:500])
		synctest.Wait()
		p.manage(pdu.UnitReset, pdu.NoTag)
		p.expectOutcome(pdu.TaskResponse, 0)
		other.expectStatus(other.tag, scsi.TaskAborted)
		other.write(write[500:])
		other.hold(opHold, pdu.Simple)
		other.expectSense(scsi.UnitAttention, scsi.UnitWasReset)
		other.stillWorks()
	})
}

// Section 11.6.1.
func TestTaskManagementRefusals(t *testing.T) {
	p := serveTCP(t).session("")
	for function, want := range map[pdu.Function]pdu.Outcome{0: 5, 3: 5, 7: 5, 8: 4, 9: 5, 127: 5} {
		p.manage(function, pdu.NoTag)
		p.expectOutcome(pdu.TaskResponse, want)
	}
	for _, function := range []pdu.Flags{1, 2, 4, 5} {
		h := p.immediate(pdu.TaskRequest, pdu.Final|function)
		h.SetLUN(scsi.NewLUN(3))
		p.send(h, nil)
		p.expectOutcome(pdu.TaskResponse, 2)
	}
	p.stillWorks()
}

func TestWaitingTaskManagementIsLimited(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	tag := p.hold(opSlowStop, pdu.Simple)
	victim := <-f.started
	for range 289 {
		p.manage(pdu.AbortTask, tag)
	}
	p.expectOutcome(pdu.TaskResponse, 255)
	close(victim.release)
	for range 288 {
		p.expectOutcome(pdu.TaskResponse, 0)
	}
	p.stillWorks()
}
