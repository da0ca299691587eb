package iscsi

import (
	"math"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// RFC 7143, section 4.2.2.1.
func TestOnlyNonImmediateCommandsAdvanceExpCmdSN(t *testing.T) {
	p := serveTCP(t).session("")
	for op, answer := range map[pdu.Opcode]pdu.Opcode{
		pdu.Command: pdu.Response, pdu.NOPOut: pdu.NOPIn, pdu.TextRequest: pdu.TextResponse, pdu.TaskRequest: pdu.TaskResponse,
	} {
		for _, request := range []func(pdu.Opcode, pdu.Flags) pdu.Header{p.immediate, p.numbered} {
			p.send(request(op, pdu.Final), nil)
			r := p.expect(answer)
			require.Equal(t, p.cmdSN, r.Get(pdu.ExpCmdSN))
			require.Equal(t, p.cmdSN+127, r.Get(pdu.MaxCmdSN))
		}
	}
}

func TestSequenceNumbersWrap(t *testing.T) {
	f := serveTCP(t)
	for _, first := range []uint32{1<<31 - 3, math.MaxUint32 - 3, math.MaxUint32 - 130} {
		p := f.connect()
		p.cmdSN = first
		h := p.immediate(pdu.LoginRequest, toFullFeature)
		h.Set(pdu.ExpStatSN, first)
		p.send(h, text(hello))
		p.expect(pdu.LoginResponse)
		for i := range uint32(6) {
			p.send(p.command(make([]byte, 6), pdu.Final, 0), nil)
			require.Equal(t, first+1+i, p.expect(pdu.Response).Get(pdu.StatSN))
		}
		p.stillWorks()
	}
}

// Section 4.2.2.1.
func TestCommandsOutsideTheWindowAreDroppedSilently(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	due := p.cmdSN
	for _, cmdSN := range []uint32{due - 1, due + 128, due + 1<<31} {
		p.cmdSN = cmdSN
		p.send(p.command([]byte{opHold}, pdu.Final|pdu.Write, 5), pattern(5))
		require.Equal(t, due, p.ping().Get(pdu.ExpCmdSN))
	}
	p.cmdSN = due
	p.stillWorks()
	require.Empty(t, f.started)
}

func TestAFullWindowRunsAtOnceAndCloses(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	var running []held
	for range 128 {
		p.hold(opHold, pdu.Simple)
		running = append(running, <-f.started)
	}
	p.hold(opHold, pdu.Simple)
	p.cmdSN--
	r := p.ping()
	require.Equal(t, p.cmdSN, r.Get(pdu.ExpCmdSN))
	require.Equal(t, p.cmdSN-1, r.Get(pdu.MaxCmdSN))

	for range 17 { // immediate commands pass a closed window, up to their own limit
		h := p.immediate(pdu.Command, pdu.Final)
		h.CDB()[0] = opHold
		p.send(h, nil)
	}
	p.expectOutcome(pdu.Reject, 0x06)

	close(running[77].release)
	require.Equal(t, p.cmdSN, p.expectStatus(uint32(running[77].id), scsi.Good).Get(pdu.MaxCmdSN))
	p.manage(pdu.AbortTaskSet, pdu.NoTag)
	p.expectOutcome(pdu.TaskResponse, 0)
	p.stillWorks()
}

// Sections 11.18 and 11.19.
func TestNOP(t *testing.T) {
	p := serveTCP(t).session("MaxRecvDataSegmentLength=512")
	before := p.ping().Get(pdu.StatSN)
	unanswered := p.immediate(pdu.NOPOut, pdu.Final)
	unanswered.Set(pdu.TaskTag, pdu.NoTag)
	p.send(unanswered, pattern(3))

	data := pattern(601)
	p.send(p.immediate(pdu.NOPOut, pdu.Final), data)
	r := p.expect(pdu.NOPIn)
	require.Equal(t, data[:512], r.data)
	require.Equal(t, p.tag, r.Get(pdu.TaskTag))
	require.Equal(t, pdu.NoTag, r.Get(pdu.TransferTag))
	require.Equal(t, before+1, r.Get(pdu.StatSN))
}

// Sections 7.3 and 11.17: a rejected request uses up no CmdSN.
func TestReject(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	busy := p.hold(opHold, pdu.Simple)
	running := <-f.started
	due := p.cmdSN
	for name, c := range map[string]struct {
		op    pdu.Opcode
		spoil func(*pdu.Header)
		want  pdu.Outcome
	}{
		"SNACK":                 {0x10, func(*pdu.Header) {}, 0x05},
		"a target's opcode":     {pdu.Response, func(*pdu.Header) {}, 0x05},
		"second login":          {pdu.LoginRequest, func(*pdu.Header) {}, 0x04},
		"reserved task tag":     {pdu.Command, func(h *pdu.Header) { h.Set(pdu.TaskTag, pdu.NoTag) }, 0x09},
		"task tag in use":       {pdu.Command, func(h *pdu.Header) { h.Set(pdu.TaskTag, busy) }, 0x07},
		"data for running task": {pdu.DataOut, func(h *pdu.Header) { h.Set(pdu.TaskTag, busy) }, 0x04},
		"malformed text":        {pdu.TextRequest, func(*pdu.Header) {}, 0x04},
		"unknown text tag":      {pdu.TextRequest, func(h *pdu.Header) { h.Set(pdu.TransferTag, 77) }, 0x09},
		"unknown logout reason": {pdu.LogoutRequest, func(h *pdu.Header) { h[1] = 0x83 }, 0x09},
	} {
		h := p.numbered(c.op, pdu.Final)
		p.cmdSN = due
		c.spoil(&h)
		sent := encode(pdu.PDU{Header: h, Data: []byte("stray")})
		p.write(sent)
		r := p.expect(pdu.Reject)
		require.Equal(t, c.want, r.Outcome(), name)
		require.Equal(t, sent[:48], r.data, name)
		require.Equal(t, due, r.Get(pdu.ExpCmdSN), name)
	}
	close(running.release)
	p.expectStatus(busy, scsi.Good)
	p.stillWorks()
}

// Section 13.12.
func TestOversizedSegmentEndsTheConnection(t *testing.T) {
	p := serveTCP(t).session("")
	h := p.immediate(pdu.NOPOut, pdu.Final)
	h[5], h[6], h[7] = 0x20, 0x00, 0x01
	p.write(h[:])
	p.expectOutcome(pdu.Reject, 0x04)
	p.expectClosed()
}

// Sections 11.14 and 11.15.
func TestLogout(t *testing.T) {
	f := serveTCP(t)
	p := f.session("")
	p.send(p.numbered(pdu.LogoutRequest, pdu.Final|pdu.Flags(pdu.RemoveForRecovery)), nil)
	p.expectOutcome(pdu.LogoutResponse, 2)
	otherConnection := p.numbered(pdu.LogoutRequest, pdu.Final|pdu.Flags(pdu.CloseConnection))
	otherConnection[21] = 5
	p.send(otherConnection, nil)
	p.expectOutcome(pdu.LogoutResponse, 1)
	p.stillWorks()

	p.hold(opHold, pdu.Simple)
	running := <-f.started
	p.send(p.numbered(pdu.LogoutRequest, pdu.Final|pdu.Flags(pdu.CloseConnection)), nil)
	require.Equal(t, p.tag, p.expectOutcome(pdu.LogoutResponse, 0).Get(pdu.TaskTag))
	require.Error(t, running.ctx.Err())
	p.expectClosed()
}

func TestLostConnectionAbortsItsCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := servePipes(t, ServerConfig{})
		p, other := f.session(""), f.session("")
		p.hold(opHold, pdu.Ordered)
		running := <-f.started
		p.hold(opHold, pdu.Simple)
		p.write(encode(pdu.PDU{Header: p.command(nil, pdu.Final|pdu.Write, 100), Data: pattern(100)})[:90])
		require.NoError(t, p.socket.Close())
		synctest.Wait()
		require.Error(t, running.ctx.Err())
		require.Empty(t, f.started, "the command that waited never starts")
		require.Len(t, f.server.allSessions(), 1)
		other.stillWorks()
	})
}

func TestAPeerThatDoesNotReadIsNotReadEither(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, ServerConfig{}).session("")
		require.NoError(t, p.socket.SetWriteDeadline(time.Now().Add(time.Second)))
		taken := 0
		for ; taken < 10_000; taken++ {
			if _, err := p.socket.Write(encode(pdu.PDU{Header: p.immediate(pdu.NOPOut, pdu.Final)})); err != nil {
				require.ErrorIs(t, err, os.ErrDeadlineExceeded)
				break
			}
		}
		require.InDelta(t, 257, taken, 2)
		for range taken {
			p.expect(pdu.NOPIn)
		}
		require.NoError(t, p.socket.SetWriteDeadline(time.Time{}))
		p.stillWorks()
	})
}
