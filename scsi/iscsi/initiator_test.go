package iscsi

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// script is a target that the test plays by hand, against the real initiator.
type script struct {
	*peer
	listener *pipeListener
	session  *Session
	dialled  chan error
}

// scripted starts a Dial, and gives the test the target's end of it.
func scripted(t *testing.T, iqn string, test func(*testing.T, *script)) {
	scriptedWith(t, iqn, DialConfig{}, test)
}

func scriptedWith(t *testing.T, iqn string, cfg DialConfig, test func(*testing.T, *script)) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{listener: newPipeListener(), dialled: make(chan error, 1)}
		cfg.dial = s.listener.dial
		go func() {
			var err error
			s.session, err = Dial(t.Context(), Address{Host: "localhost", IQN: iqn, LUN: scsi.NewLUN(2)}, cfg)
			s.dialled <- err
		}()
		s.peer = newPeer(t, <-s.listener.conns)
		test(t, s)
		if s.session != nil {
			require.NoError(t, s.session.Close())
		}
	})
}

// answer replies to a request, and keeps a window of 8 open.
func (s *script) answer(request received, op pdu.Opcode, flags pdu.Flags) pdu.Header {
	h := pdu.New(op, flags, request.Get(pdu.TaskTag))
	h.Set(pdu.StatSN, 0x50)
	h.Set(pdu.ExpCmdSN, 1)
	h.Set(pdu.MaxCmdSN, 8)
	return h
}

// grant lets a login request have its way.
func (s *script) grant(pairs string) received {
	request := s.expect(pdu.LoginRequest)
	s.send(s.answer(request, pdu.LoginResponse, pdu.Flags(request.Header[1])), text(pairs))
	return request
}

func (s *script) logIn(pairs string) {
	s.grant("AuthMethod=None")
	s.grant(pairs)
	require.NoError(s.t, <-s.dialled)
}

// RFC 7143, sections 6.2 and 6.3.
func TestInitiatorLogin(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		r := s.grant("AuthMethod=None TargetPortalGroupTag=1 TargetAlias=x")
		require.Equal(t, unhex(t, "43 81 00 00 00 00 00 7b 80"), r.Header[:9])
		require.Equal(t, []string{
			"InitiatorName=iqn.2026-12.org.osdtarget:client", "SessionType=Normal", "TargetName=" + DefaultIQN, "AuthMethod=None",
		}, r.pairs())

		r = s.expect(pdu.LoginRequest)
		require.EqualValues(t, 0x87, r.Header[1])
		require.EqualValues(t, 0x51, r.Get(pdu.ExpStatSN))
		s.send(s.answer(r, pdu.LoginResponse, 0x44), []byte("X-com.example.Key=1\x00OFMar"))
		r = s.expect(pdu.LoginRequest)
		require.EqualValues(t, 0x04, r.Header[1])
		require.Empty(t, r.data)
		s.send(s.answer(r, pdu.LoginResponse, 0x04), []byte("ker=Yes\x00"))
		require.Equal(t, []string{"X-com.example.Key=NotUnderstood", "OFMarker=No"}, s.grant("").pairs())
		require.NoError(t, <-s.dialled)
	})
}

func TestInitiatorLoginFailures(t *testing.T) {
	for want, play := range map[string]func(*script){
		"no answer within 15s": func(s *script) { s.expect(pdu.LoginRequest) },
		"the other end closed the connection": func(s *script) {
			s.expect(pdu.LoginRequest)
			_ = s.socket.Close()
		},
		`it begins "HTTP/1.1"`: func(s *script) {
			s.expect(pdu.LoginRequest)
			s.write([]byte("HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"))
		},
		"demands authentication": func(s *script) { s.grant("AuthMethod=CHAP") },
		`HeaderDigest="CRC32C" is not an answer`: func(s *script) {
			s.grant("")
			s.grant("HeaderDigest=CRC32C")
		},
		`the target has moved for now, to "example.test:3260,1"`: func(s *script) {
			h := s.answer(s.expect(pdu.LoginRequest), pdu.LoginResponse, 0)
			h.SetLoginStatus(0x0101)
			s.send(h, text("TargetAddress=example.test:3260,1"))
		},
	} {
		scripted(t, DefaultIQN, func(t *testing.T, s *script) {
			play(s)
			require.ErrorContains(t, <-s.dialled, want)
		})
	}
}

func TestDialDoesNotChooseAmongTargets(t *testing.T) {
	scripted(t, "", func(t *testing.T, s *script) {
		require.Contains(t, s.grant("").pairs(), "SessionType=Discovery")
		s.grant("")
		r := s.expect(pdu.TextRequest)
		require.Equal(t, []string{"SendTargets=All"}, r.pairs())
		h := s.answer(r, pdu.TextResponse, pdu.Continue)
		h.Set(pdu.TransferTag, 7)
		s.send(h, []byte("TargetName=iqn.a\x00TargetAddress=a.test,1\x00TargetAddress=b.test,1\x00TargetNa"))
		r = s.expect(pdu.TextRequest)
		require.EqualValues(t, 7, r.Get(pdu.TransferTag))
		s.send(s.answer(r, pdu.TextResponse, pdu.Final), []byte("me=iqn.b\x00"))
		s.send(s.answer(s.expect(pdu.LogoutRequest), pdu.LogoutResponse, pdu.Final), nil)
		err := <-s.dialled
		require.ErrorIs(t, err, ErrTargetNotFound)
		require.ErrorContains(t, err, "localhost:3260 offers iqn.a, iqn.b")
	})
}

// Sections 11.3, 11.5, 11.18 and 11.14.
func TestInitiatorBytes(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		ctx, cancel := context.WithCancel(t.Context())
		cdb := unhex(t, "7f0102030405060708090a0b0c0d0e0f 1011")
		done := begin(ctx, s.session, &scsi.Command{CDB: cdb, DataOut: []byte("abc"), DataIn: make([]byte, 32)})
		s.expectBytes(unhex(t, `
			01 e1 00 00  04 00 00 03  00 02 00 00  00 00 00 00
			00 00 00 01  00 00 00 03  00 00 00 01  00 00 00 51
			7f 01 02 03  04 05 06 07  08 09 0a 0b  0c 0d 0e 0f
			00 03 01 00  10 11 00 00  00 05 02 00  00 00 00 20
			61 62 63 00`))

		// A ping has the reserved task tag, so it leaves ExpStatSN alone.
		s.write(unhex(t, `
			20 80 00 00  00 00 00 00  00 05 00 00  00 00 00 00
			ff ff ff ff  12 34 56 78  00 00 00 51  00 00 00 02
			00 00 00 08  00000000 00000000 00000000`))
		s.expectBytes(unhex(t, `
			40 80 00 00  00 00 00 00  00 05 00 00  00 00 00 00
			ff ff ff ff  12 34 56 78  00 00 00 02  00 00 00 51
			00000000 00000000 00000000 00000000`))

		cancel()
		s.expectBytes(unhex(t, `
			42 81 00 00  00 00 00 00  00 02 00 00  00 00 00 00
			00 00 00 02  00 00 00 01  00 00 00 02  00 00 00 51
			00 00 00 01  00000000 00000000 00000000`))
		s.write(unhex(t, `
			22 80 00 00  00 00 00 00  00000000 00000000
			00 00 00 02  00 00 00 00  00 00 00 51  00 00 00 02
			00 00 00 08  00000000 00000000 00000000`))
		require.Equal(t, outcome{err: context.Canceled}, <-done)

		go func() { _ = s.session.Close() }()
		s.expectBytes(unhex(t, `
			46 80 00 00  00 00 00 00  00000000 00000000
			00 00 00 03  00 00 00 00  00 00 00 02  00 00 00 52
			00000000 00000000 00000000 00000000`))
	})
}

// Section 4.2.5.2.
func TestInitiatorSendsUnaskedOnlyWhatWasNegotiated(t *testing.T) {
	const small = "MaxRecvDataSegmentLength=512 FirstBurstLength=1200 "
	for answers, c := range map[string]struct {
		immediate   int
		unsolicited []int
	}{
		small + "InitialR2T=No ImmediateData=Yes":  {512, []int{512, 176}},
		small + "InitialR2T=No ImmediateData=No":   {0, []int{512, 512, 176}},
		small + "InitialR2T=Yes ImmediateData=Yes": {512, nil},
		small + "InitialR2T=Yes ImmediateData=No":  {0, nil},
	} {
		scripted(t, DefaultIQN, func(t *testing.T, s *script) {
			s.logIn(answers)
			done := begin(t.Context(), s.session, &scsi.Command{CDB: []byte{1}, DataOut: pattern(2000)})
			command := s.expect(pdu.Command)
			require.Len(t, command.data, c.immediate)
			require.Equal(t, c.unsolicited == nil, command.Has(pdu.Final))
			data := command.data
			expectBurst := func(transferTag uint32, lengths []int) {
				for i, length := range lengths {
					r := s.expect(pdu.DataOut)
					require.Len(t, r.data, length)
					require.Equal(t, transferTag, r.Get(pdu.TransferTag))
					require.EqualValues(t, i, r.Get(pdu.DataSN))
					require.EqualValues(t, len(data), r.Get(pdu.BufferOffset))
					require.Equal(t, i == len(lengths)-1, r.Has(pdu.Final))
					data = append(data, r.data...)
				}
			}
			expectBurst(pdu.NoTag, c.unsolicited)
			r2t := s.answer(command, pdu.R2T, pdu.Final)
			r2t.Set(pdu.TransferTag, 9)
			r2t.Set(pdu.BufferOffset, uint32(len(data)))
			r2t.Set(pdu.DesiredLength, 600)
			s.send(r2t, nil)
			expectBurst(9, []int{512, 88})
			require.Equal(t, pattern(2000)[:len(data)], data)
			s.send(s.answer(command, pdu.Response, pdu.Final), nil)
			require.Equal(t, outcome{}, <-done)
		})
	}
}

func TestAMegabyteTravelsInOnePDU(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("MaxRecvDataSegmentLength=2097152 FirstBurstLength=2097152 MaxBurstLength=8388608")
		begin(t.Context(), s.session, &scsi.Command{CDB: []byte{1}, DataOut: pattern(1<<20 + 4096)})
		require.Len(t, s.expect(pdu.Command).data, 1<<20+4096)
	})
}

func TestTargetThatBreaksTheRulesLosesItsConnection(t *testing.T) {
	for want, c := range map[string]struct {
		op     pdu.Opcode
		field  pdu.Field
		value  uint32
		length int
	}{
		"sent 11 bytes at offset 0":          {pdu.DataIn, pdu.BufferOffset, 0, 11},
		"sent 1 bytes at offset 4":           {pdu.DataIn, pdu.BufferOffset, 4, 1},
		"asked for 4294967295 bytes":         {pdu.R2T, pdu.DesiredLength, math.MaxUint32, 0},
		"asked for 0 bytes":                  {pdu.R2T, pdu.DesiredLength, 0, 0},
		"rejected a PDU":                     {pdu.Reject, pdu.TaskTag, pdu.NoTag, 48},
		"unexpected opcode 23h":              {pdu.LoginResponse, pdu.TaskTag, 0, 0},
		"2097153 bytes, and the limit is 20": {pdu.Response, pdu.Residual, 0, 2<<20 + 1},
	} {
		scripted(t, DefaultIQN, func(t *testing.T, s *script) {
			s.logIn("ImmediateData=No")
			buffer := make([]byte, 20)
			done := begin(t.Context(), s.session, &scsi.Command{CDB: []byte{1}, DataOut: pattern(10), DataIn: buffer[:10]})
			h := s.answer(s.expect(pdu.Command), c.op, pdu.Final)
			h.Set(c.field, c.value)
			_, _ = s.socket.Write(encode(pdu.PDU{Header: h, Data: pattern(c.length)})) // it may not be read to its end
			err := (<-done).err
			require.ErrorIs(t, err, ErrConnectionLost)
			require.ErrorContains(t, err, want)
			require.Equal(t, make([]byte, 20), buffer)
		})
	}
}

func TestDoKeepsItsBufferUntilItHasBeenSent(t *testing.T) {
	for _, targetReadsOn := range []bool{true, false} {
		scripted(t, DefaultIQN, func(t *testing.T, s *script) {
			s.logIn("InitialR2T=No")
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
			defer cancel()
			start, done := time.Now(), begin(ctx, s.session, &scsi.Command{CDB: []byte{1}, DataOut: pattern(10_000)})
			s.send(s.answer(s.expect(pdu.Command), pdu.Response, pdu.Final), nil)
			synctest.Wait()
			require.Empty(t, done)
			if targetReadsOn {
				s.expect(pdu.DataOut)
			}
			require.Equal(t, outcome{}, <-done)
			require.Equal(t, !targetReadsOn, time.Since(start) == 15*time.Second)
		})
	}
}

func TestRefusedAbortWaitsForTheStatus(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		ctx, cancel := context.WithCancel(t.Context())
		done := begin(ctx, s.session, only(1))
		command := s.expect(pdu.Command)
		cancel()
		refused := s.answer(s.expect(pdu.TaskRequest), pdu.TaskResponse, pdu.Final)
		refused.SetOutcome(pdu.FunctionRejected)
		s.send(refused, nil)
		synctest.Wait()
		require.Empty(t, done)
		s.send(s.answer(command, pdu.Response, pdu.Final), nil)
		require.Equal(t, outcome{}, <-done)
	})
}

func TestCallersShareAFailedLogin(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		require.NoError(t, s.socket.Close())
		synctest.Wait()
		for range 2 { // and the next callers try afresh
			start := time.Now()
			first, second := begin(t.Context(), s.session, only(1)), begin(t.Context(), s.session, only(1))
			newPeer(t, <-s.listener.conns).expect(pdu.LoginRequest)
			require.ErrorContains(t, (<-first).err, "no answer within 15s")
			require.ErrorContains(t, (<-second).err, "no answer within 15s")
			require.Equal(t, 15*time.Second, time.Since(start))
		}
	})
}

func TestCloseInterruptsANewLogin(t *testing.T) {
	scripted(t, DefaultIQN, func(t *testing.T, s *script) {
		s.logIn("")
		require.NoError(t, s.socket.Close())
		synctest.Wait()
		start, done := time.Now(), begin(t.Context(), s.session, only(1))
		newPeer(t, <-s.listener.conns).expect(pdu.LoginRequest)
		require.NoError(t, s.session.Close())
		require.Equal(t, outcome{err: ErrClosed}, <-done)
		require.Zero(t, time.Since(start))
	})
}

// Section 4.2.2.1.
func TestInitiatorWindowOnlyGrows(t *testing.T) {
	for _, first := range []uint32{1, 1<<31 - 2, math.MaxUint32 - 2} {
		l := newLink(nil, 0)
		l.maxCmdSN, l.lastToken = first-1, first-1
		for _, step := range []struct {
			exp, limit uint32
			tokens     int
		}{{0, 4, 5}, {0, 2, 5}, {9, 7, 5}, {1, 7, 8}, {1, 1 << 30, maxTokens}} {
			h := pdu.New(pdu.NOPIn, pdu.Final, pdu.NoTag)
			h.Set(pdu.ExpCmdSN, first+step.exp)
			h.Set(pdu.MaxCmdSN, first+step.limit)
			l.noteNumbers(&h)
			require.Len(t, l.window, step.tokens)
		}
	}
}
